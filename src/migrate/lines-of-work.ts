// What git says of the migrations that have run and that the branch lacks: whether they are its own past, or another's work.
import { pathsInAny, versionsOfFiles } from "../git/published";
import { tipsOfOtherLines } from "../git/refs";
import { currentCommit, findRepository, pathInGit } from "../git/repository";
import { isInside } from "../paths";
import { ignoredAmong } from "../git/work-tree";
import type { AppliedMigration, Witnesses } from "./applied";
import type { GitFolders } from "./git-folders";
import type { Evidence } from "./todo/inputs";

export type Whereabouts = Pick<Evidence, "isAncestor" | "isOfAnotherLine">;

export const NOWHERE_KNOWN: Whereabouts = { isAncestor: () => undefined, isOfAnotherLine: () => undefined };

export function whereaboutsOf(gone: readonly AppliedMigration[], { git, texts }: Witnesses): Promise<Whereabouts> {
  return git ? whereaboutsInFolder(git.folders) : whereaboutsOfPrograms(texts.project.root, gone);
}

async function whereaboutsInFolder(folders: GitFolders): Promise<Whereabouts> {
  const paths = await folders.paths();
  if (!paths) return NOWHERE_KNOWN;
  const isAncestor = (name: string): boolean => paths.past.some((path) => path.includes(name));
  return {
    isAncestor,
    isOfAnotherLine: (name) => !isAncestor(name) && paths.onOtherLines.some((path) => path.includes(name)),
  };
}

/** Programs lie in no one folder, so each is looked for by the file that it had. */
async function whereaboutsOfPrograms(root: string, gone: readonly AppliedMigration[]): Promise<Whereabouts> {
  const repository = findRepository(root);
  const head = repository && (await currentCommit(repository));
  if (!repository || !head) return NOWHERE_KNOWN;
  const files = gone.flatMap(({ text }) => (text && text.file !== root ? text.file : []));
  // No branch has a compiler's output, whichever has its source.
  const ignored = await ignoredAmong(root, files);
  const known = files.filter((file) => isInside(repository.top, file) && !ignored.includes(file));
  const paths = known.map((file) => pathInGit(repository, file));
  const [past, elsewhere] = await Promise.all([
    versionsOfFiles(repository, { upTo: head }, paths),
    tipsOfOtherLines(repository).then((tips) => pathsInAny(repository, tips.flat(), paths)),
  ]);
  return {
    ...NOWHERE_KNOWN,
    isOfAnotherLine(name) {
      const file = gone.find((each) => each.name === name)?.text?.file;
      if (file === undefined || !known.includes(file)) return undefined;
      const path = pathInGit(repository, file);
      return elsewhere.includes(path) && !past.some((version) => version.path === path);
    },
  };
}
