// A worktree may never have run Lockstep, so its files are parsed too. Its model is not built: that may run its code.
import { existsSync } from "node:fs";
import { sep } from "node:path";
import { modelFiles } from "../../discovery/models";
import { UserError } from "../../errors";
import { readBytes } from "../../files";
import type { MigrationPlan } from "../../migrate/plan";
import { filesBelow, isFolder } from "../../model/files";
import { MAX_MODEL_MB } from "../../model/limits";
import type { Folder } from "../../model/migrations/folder";
import { homeSchema } from "../../model/migrations/live-history";
import { partsOfName } from "../../model/migrations/object-names";
import { digestOfSql } from "../../model/migrations/summary";
import { readSections } from "../../model/migrations/read";
import type { SqlTool } from "../../model/migrations/tool";
import { mentions, wordsOf } from "../../model/migrations/words";
import { EffectParser, isAmong, type MadeObjects } from "../../model/sql/made-objects";
import { portablePath } from "../../paths";
import type { Project } from "../../protocol/project";
import { roughTextOf } from "../../text";
import { filesMatching } from "../../tools/programs";
import type { SchemaObject } from "../../schema/schema";
import type { Context } from "../../project/database";
import { identityOfDatabase } from "../../project/guard";
import { surveyFolder } from "../../project/projects";
import { folderOnDisk, partsOfModel } from "./model-parts";

/** A change that removes or alters something. Another worktree's own tool may have put `dropped` or `reverted` there. */
export interface Loss {
  readonly change: string;
  readonly ids: readonly string[];
  readonly dropped?: SchemaObject;
  readonly reverted?: { readonly names: readonly string[]; readonly plan: MigrationPlan };
}

const MODEL_FILE = /\.(p?sql|prisma|[cm]?[jt]s|cs)$/;

/** The losses that the files of the project at `root` have, or may have. */
export async function inFilesAt(context: Context, root: string, losses: readonly Loss[]): Promise<Loss[]> {
  const own = context.project;
  const other = (await surveyFolder(root)).find(
    ({ project }) => project?.root === root && identityOfDatabase(project) === identityOfDatabase(own),
  )?.project;
  if (!other) return [];
  const parser = await EffectParser.load(await homeSchema({ project: other, live: context.session }));
  const theirs = await contentsOf(context, other, parser, losses);
  const open = losses.filter((loss) => !theirs.has.includes(loss) && mayHave(theirs, loss));
  // A name that this worktree's code has as well, although its model lacks the object, says nothing.
  const ours = open.length > 0 ? await contentsOf(context, own, parser, []) : undefined;
  return [...theirs.has, ...open.filter((loss) => ours && !mayHave(ours, loss))];
}

interface Contents {
  readonly has: readonly Loss[];
  /** The words of what could not be parsed, and of the paths of migrations that are programs. */
  readonly unknownWords: ReadonlySet<string>;
}

/** What is unknown is not removed. Only a name that is nowhere in it cannot be its doing. */
function mayHave({ unknownWords }: Contents, { dropped, reverted }: Loss): boolean {
  const names = dropped ? partsOfName(dropped.name).slice(-1) : (reverted?.names ?? []);
  return names.some((name) => mentions(unknownWords, name));
}

async function contentsOf(
  { session }: Context,
  project: Project,
  parser: EffectParser,
  losses: readonly Loss[],
): Promise<Contents> {
  const made: MadeObjects[] = [];
  const has: Loss[] = [];
  let isWhole = false;
  try {
    const model = await partsOfModel(project, session.version);
    for (const part of model.parts) {
      const { tool } = part;
      const folder = folderOnDisk(part, project);
      made.push(...(await part.read(folder, parser)));
      const isListed = ({ reverted }: Loss): boolean =>
        !!tool && !!reverted?.names.some((name) => hasMigration(name, reverted.plan, tool, folder, project));
      has.push(...losses.filter(isListed));
    }
    isWhole = model.isWhole;
  } catch (error) {
    // That worktree's model may be in the middle of an edit.
    if (!(error instanceof UserError)) throw error;
  }
  has.push(...losses.filter(({ dropped }) => dropped && made.some(({ keys }) => isAmong(keys, dropped))));
  const texts = [...made.flatMap(({ unknown }) => unknown), ...(isWhole ? [] : await unparsedTextsOf(project))];
  return { has, unknownWords: new Set(texts.flatMap(wordsOf)) };
}

function hasMigration(name: string, plan: MigrationPlan, tool: SqlTool, folder: Folder, project: Project): boolean {
  const applied = plan.applied.find((each) => each.name === name);
  // One that this branch has as well is taken back only to be run again.
  if (!applied || plan.todo.run.some((each) => each.name === name)) return false;
  return tool.list(folder).some((file) => {
    if (file.name === name) return true;
    if (plan.keyOf({ name: file.name, ...tool.entry(file, folder, project) }) !== plan.keyOf(applied)) return false;
    return !applied.summary || digestOfSql(readSections(tool, folder, file, project).up) === applied.summary.digest;
  });
}

async function unparsedTextsOf(project: Project): Promise<string[]> {
  const files = (await modelFiles(project))
    // Of a folder that ends with a separator, only the names were read.
    .filter((path) => !path.endsWith(sep) && existsSync(path))
    .flatMap((path) => (isFolder(path) ? filesBelow(path, MODEL_FILE) : path));
  const programs = await filesMatching(project.root, ["**/{[mM]igrations,migrate,versions}/**"]);
  return [
    ...files.map((file) => roughTextOf(readBytes(file, MAX_MODEL_MB, "model") ?? Buffer.alloc(0))),
    ...[...files, ...programs].map((file) => portablePath(project.root, file)),
  ];
}
