// Edits to migrations that the default branch of `origin` has. Other databases have run those, and no tool runs them again.
import { join } from "node:path";
import { CommitReader } from "../git/commit-reader";
import { defaultBranchOfOrigin, pathsOn, versionsOfFiles, type FileVersion } from "../git/published";
import { currentCommit, findRepository, pathInGit, type Repository } from "../git/repository";
import { checksum } from "../model/cache";
import type { MigrationFacts } from "../model/migrations/facts";
import { digestOfSql } from "../model/migrations/summary";
import { isInside } from "../paths";
import { roughTextOf } from "../text";
import { listOf, unlessRefused, type AppliedMigration, type Witnesses } from "./applied";
import { creationsOf, isRemovedBy } from "./creations";
import { listed } from "./wording";

/** A migration of the branch, and the other text of it that has run. */
export interface Edit {
  readonly migration: MigrationFacts;
  readonly old: AppliedMigration;
}

/** Git is asked only if some migration has run with another text. */
export async function publishedEdits(applied: readonly AppliedMigration[], witnesses: Witnesses): Promise<Edit[]> {
  const edits = editsAmong(applied, witnesses);
  const repository = edits.length > 0 ? findRepository(witnesses.texts.project.root) : undefined;
  const origin = repository && (await defaultBranchOfOrigin(repository));
  if (!repository || !origin) return [];
  const pathOf = ({ migration }: Edit): string => pathInGit(repository, migration.file);
  const inside = edits.filter(({ migration }) => isInside(repository.top, migration.file));
  const paths = await pathsOn(repository, origin, inside.map(pathOf));
  if (paths.length === 0) return [];
  const head = await currentCommit(repository);
  const [published, others] = await Promise.all([
    versionsOfFiles(repository, { upTo: origin.commit }, paths),
    versionsOfFiles(repository, { outside: origin.commit }, paths),
  ]);
  const pasts = new Map<string, FileVersion[]>();
  /** Siblings may give one name to different migrations. An edit has a published version in its past. */
  const stemsFromPublished = async (commit: string, path: string): Promise<boolean> => {
    const past = pasts.get(commit) ?? (await versionsOfFiles(repository, { upTo: commit }, paths));
    pasts.set(commit, past);
    return past.some((own) => own.path === path && published.some(({ blob }) => blob === own.blob));
  };

  const found: Edit[] = [];
  for (const edit of inside.filter((each) => paths.includes(pathOf(each)))) {
    const path = pathOf(edit);
    const hasText = async (versions: readonly FileVersion[], digest: string | undefined): Promise<boolean> => {
      for (const version of versions.filter((each) => each.path === path))
        if ((await digestAt(repository, version, edit.migration, witnesses)) === digest) return true;
      return false;
    };
    const siblings: FileVersion[] = [];
    for (const version of others.filter((each) => each.path === path))
      if (!(await stemsFromPublished(version.commit, path))) siblings.push(version);
    const ran = edit.old.summary?.digest ?? "";
    if ((await hasText(siblings, ran)) && !(await hasText(published, ran))) continue;
    const isDescendant = head !== "" && (await stemsFromPublished(head, path));
    if (isDescendant || (await hasText(published, edit.migration.digest))) found.push(edit);
  }
  return found;
}

function editsAmong(applied: readonly AppliedMigration[], { branch, history, has }: Witnesses): Edit[] {
  const byName = new Map(branch.map((migration) => [migration.name, migration]));
  return applied.flatMap((old) => {
    const migration = byName.get(old.name);
    if (!migration || old.isRolledBack || old.summary?.digest === migration.digest) return [];
    if (!old.isStandIn) return { migration, old };
    // The text that ran is not known. Unless a checksum differs and the schema fits, it may be a sibling's.
    const later = branch.slice(branch.indexOf(migration) + 1);
    const fits = creationsOf(migration).every((made) => has(made) || isRemovedBy(made, later));
    return fits && history?.standings.get(old.name) === "edited" ? { migration, old } : [];
  });
}

/** The digest that the migration has in another commit. */
async function digestAt(
  repository: Repository,
  { commit, path, blob }: FileVersion,
  { name }: MigrationFacts,
  { git, texts }: Witnesses,
): Promise<string | undefined> {
  if (!git) {
    const reader = new CommitReader(repository, join(repository.top, path));
    const bytes = (await reader.read([{ path, blob, kind: "file" }])).get(path);
    if (!Buffer.isBuffer(bytes)) return undefined;
    // As `MigrationFiles.compacted` has it for a file on disk.
    return checksum(((bytes[0] === 0xef ? " " : "") + roughTextOf(bytes)).replace(/\s+/g, " "));
  }
  for await (const folder of git.folders.versionsOf([commit])) {
    const committed = listOf(git.tool, folder, texts).find((each) => each.name === name);
    const text = committed && unlessRefused(committed.text);
    if (text) return digestOfSql(text.up);
  }
  return undefined;
}

/** Names the edits that may have been meant to change rows. */
export function notesOnPublished(edits: readonly Edit[]): string[] {
  const names = edits.flatMap(({ migration, old }) => {
    const ran = new Set(old.isStandIn ? [] : old.summary?.data.map(({ digest }) => digest));
    return migration.data.some(({ digest }) => !ran.has(digest)) ? migration.name : [];
  });
  if (names.length === 0) return [];
  return [
    `Another text of ${listed(names)} has run here. What is on origin's default branch runs no data statement again, as with your tool.`,
  ];
}
