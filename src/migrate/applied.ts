// What has run is what the history table says. Lockstep's own record, and git, say which text each row stands for.
import { UserError } from "../errors";
import type { MigrationFacts, Outline } from "../model/migrations/facts";
import type { Folder } from "../model/migrations/folder";
import { keyOf } from "../model/migrations/history-tables";
import type { Mark } from "../model/migrations/marks";
import type { HistoryEntry, Row, SqlTool } from "../model/migrations/tool";
import { creationsOf, firstCreations, isRemovedBy } from "./creations";
import type { GitFolders } from "./git-folders";
import { hasChecksum, type History } from "./history/read";
import type { Noted, Text } from "./record";
import { textIn, type Texts } from "./texts";
import type { Applied } from "./todo";

export interface AppliedMigration extends Applied {
  readonly row: Row;
  /** Absent where the branch has the same text, or it is not known. */
  readonly text?: Text;
  /** Its own text is not known, and the branch's migration of that name stands in. */
  readonly isStandIn?: boolean;
}

export interface Witnesses {
  /** Absent where the tool keeps none. */
  readonly history?: History;
  /** The user keeps Lockstep out of the history table, so that lacks what Lockstep has run. */
  readonly isHistoryIgnored: boolean;
  readonly noted: readonly Noted[];
  readonly branch: readonly MigrationFacts[];
  readonly texts: Texts;
  readonly git?: { readonly tool: SqlTool; readonly folders: GitFolders };
  /** The programs of other branches. */
  readonly others: readonly MigrationFacts[];
  keptText(digest: string): Promise<Text | undefined>;
  has(mark: Mark): boolean;
  /** Whether the database has a table or a column that the branch does not. */
  readonly hasStrangers: boolean;
}

interface Committed extends HistoryEntry {
  /** Of a program, which is not known by its SQL. */
  readonly digest?: string;
  text(): Text;
}

/** In the order in which they ran, as far as that is known. */
export async function readApplied(witnesses: Witnesses): Promise<AppliedMigration[]> {
  const { history, branch, isHistoryIgnored } = witnesses;
  const noted = await fromRecord(witnesses);
  if (!history) return noted;
  const { format, standings, stale, rows } = history;
  const key = ({ row }: { row: Row }): string => keyOf(format, row);
  const claimed = new Set(noted.filter(({ isRolledBack }) => !isRolledBack).map(key));
  const listed = branch.filter((each) => standings.get(each.name) !== "missing" && !claimed.has(key(each)));
  const applied = new Map<string, AppliedMigration>(
    listed.map((each) => [key(each), { name: each.name, row: each.row, outline: each }]),
  );
  const adopt = async (committed: Committed): Promise<void> => {
    const text = committed.text();
    applied.set(key(committed), {
      name: committed.name,
      row: committed.row,
      text,
      outline: await witnesses.texts.outlineOf(text, committed.digest),
    });
  };

  const hasRun = (row: Row): boolean => (format.stateOf?.(row, rows) ?? "applied") === "applied";
  const strangers = isHistoryIgnored ? [] : stale.filter((row) => hasRun(row) && !claimed.has(key({ row })));
  const edited = listed.filter(({ name }) => standings.get(name) === "edited");
  const wanted = new Map(
    [...strangers, ...rows.filter((row) => hasRun(row) && edited.some((each) => key(each) === key({ row })))].map(
      (row) => [key({ row }), row],
    ),
  );
  for await (const version of wanted.size > 0 ? versionsIn(witnesses, { isDeep: true }) : []) {
    const matches = version.filter((each) =>
      [wanted.get(key(each))].some((row) => row && hasChecksum(format, row, each)),
    );
    // Sibling branches give the same numbers to other migrations. Those of the branch with this one are what ran.
    const siblings = version.filter((each) => {
      const own = applied.get(key(each));
      const isRival = own ? own.name !== each.name && !own.text && !format.checksum : isInHistory(history, each.row);
      return isRival && !claimed.has(key(each)) && !wanted.has(key(each));
    });
    if (matches.length > 0 && format.onlyNewest)
      for (const [own, { text }] of applied)
        if (!text && !version.some((each) => key(each) === own)) applied.delete(own);
    for (const each of matches.length > 0
      ? version.filter((one) => matches.includes(one) || siblings.includes(one))
      : [])
      await adopt(each);
    for (const each of matches) wanted.delete(key(each));
    if (wanted.size === 0) break;
  }
  for (const [own, row] of wanted) {
    const migration = edited.find((each) => key(each) === own);
    applied.set(own, migration ? { ...standInFor(migration), row } : { name: own, row });
  }

  const suspects = suspectsAmong([...applied.values()], listed, witnesses);
  const isCounted = suspects.some(({ migration }) => /^\d{1,9}$/.test(key(migration)));
  const lacking = suspects.filter(({ missing }) => missing.length > 0);
  const mayBeOthers = !format.checksum && (lacking.length > 0 || (isCounted && witnesses.hasStrangers));
  for await (const version of mayBeOthers ? versionsIn(witnesses, { isDeep: false }) : []) {
    const others = await othersIn(version, suspects, key, witnesses);
    for (const each of others) await adopt(each);
    if (others.length > 0) break;
  }
  const isUnexplained = [...applied.values()].some(({ outline }) => !outline);
  for (const { migration, made, missing } of lacking.filter(
    (each) => applied.get(key(each.migration))?.outline === each.migration,
  )) {
    const fillsMissing = migration.data.some(
      ({ writes }) => writes?.some((written) => missing.some((mark) => overlaps(mark, written))) ?? true,
    );
    const isDoubtful = !isUnexplained || standings.get(migration.name) === "uncertain";
    if (isDoubtful && (fillsMissing || missing.length === made.length))
      applied.set(key(migration), standInFor(migration));
  }
  return withoutSpent(merged(noted, [...applied.values()], branch), witnesses);
}

/** Nothing says when the tool ran its migrations, so each is taken to have run in its place on the branch. */
function merged(
  noted: readonly AppliedMigration[],
  others: readonly AppliedMigration[],
  branch: readonly MigrationFacts[],
): AppliedMigration[] {
  const places = new Map(branch.map(({ name }, at) => [name, at]));
  const all = [...noted];
  for (const other of others) {
    const own = places.get(other.name) ?? Infinity;
    const isLater = (each: AppliedMigration): boolean =>
      noted.includes(each) && (places.get(each.name) ?? (each.name > other.name ? Infinity : -1)) > own;
    const at = noted.length > 0 && own < Infinity ? all.findIndex(isLater) : -1;
    all.splice(at < 0 ? all.length : at, 0, other);
  }
  return all;
}

/** A migration that was rolled back is done with, unless it is to run again or its down section has left something. */
function withoutSpent(all: readonly AppliedMigration[], { branch, has }: Witnesses): AppliedMigration[] {
  return all.filter(({ isRolledBack, name, outline }) => {
    if (!isRolledBack || !outline) return !isRolledBack;
    const own = creationsOf(outline);
    const others = new Set(
      all.flatMap((each) => (each.outline && !each.isRolledBack ? creationsOf(each.outline) : [])),
    );
    const isPending = branch.some((each) => each.name === name || each.digest === outline.digest);
    return !own.some((mark) => others.has(mark)) && (isPending || own.some(has));
  });
}

const overlaps = (column: Mark, written: Mark): boolean =>
  `${column.replace(/^\w+:/, "")}.`.startsWith(`${written.replace(/^\w+:(public\.)?/, "")}.`);

function standInFor(migration: MigrationFacts): AppliedMigration {
  return { name: migration.name, row: migration.row, outline: { ...migration, digest: "" }, isStandIn: true };
}

function isInHistory({ format, rows }: History, row: Row): boolean {
  const isApplied = (own: Row): boolean => (format.stateOf?.(own, rows) ?? "applied") === "applied";
  return rows.some((own) => (keyOf(format, own) === keyOf(format, row) && isApplied(own)) || format.covers?.(own, row));
}

async function fromRecord(witnesses: Witnesses): Promise<AppliedMigration[]> {
  const { history, noted, branch, texts, isHistoryIgnored } = witnesses;
  const byDigest = new Map(branch.map((each) => [each.digest, each]));
  const byName = new Map(branch.map((each) => [each.name, each]));
  const isApplied = (row: Row): boolean => (history?.format.stateOf?.(row, history.rows) ?? "applied") === "applied";
  const rows = new Map(history?.rows.filter(isApplied).map((row) => [keyOf(history.format, row), row]));
  const applied: AppliedMigration[] = [];
  for (const { name, row, digest, journal } of noted) {
    const own = history && rows.get(keyOf(history.format, row));
    const isRolledBack = !!history && !isHistoryIgnored && !own && !isInHistory(history, row);
    const isAnothers = history && own && !hasChecksum(history.format, own, { name, row });
    if (isAnothers || (isRolledBack && !journal)) continue;
    const twin = digest === undefined ? byName.get(name) : byDigest.get(digest);
    if (twin && digest === undefined && !journal && history) continue;
    const text = twin
      ? undefined
      : await (digest === undefined ? committedText(witnesses, name) : witnesses.keptText(digest));
    applied.push({
      name,
      row,
      journal,
      isRolledBack,
      text,
      outline: twin ?? (text && (await texts.outlineOf(text, digest))),
    });
  }
  return applied;
}

async function committedText(witnesses: Witnesses, name: string): Promise<Text | undefined> {
  for await (const version of versionsIn(witnesses, { isDeep: true })) {
    const found = version.find((each) => each.name === name);
    if (found) return found.text();
  }
  return undefined;
}

async function* versionsIn({ git, texts, others }: Witnesses, depth: { isDeep: boolean }): AsyncGenerator<Committed[]> {
  if (others.length > 0) yield others.map((each) => ({ ...each, text: () => texts.ofBranch(each) }));
  if (git) for await (const folder of git.folders.versions(depth)) yield listOf(git.tool, folder, texts);
}

function listOf(tool: SqlTool, folder: Folder, { project }: Texts): Committed[] {
  try {
    return tool.list(folder).map((file) => ({
      name: file.name,
      ...tool.entry(file, folder, project),
      text: () => textIn(tool, folder, file, project),
    }));
  } catch (error) {
    // A commit with a broken journal says nothing.
    if (error instanceof UserError) return [];
    throw error;
  }
}

interface Suspect {
  readonly migration: MigrationFacts;
  readonly made: readonly Mark[];
  readonly missing: readonly Mark[];
}

/** The last migrations that only the history speaks for, back to one whose tables and columns are all there. */
function suspectsAmong(
  applied: readonly AppliedMigration[],
  listed: readonly MigrationFacts[],
  { has, branch }: Witnesses,
): Suspect[] {
  const outlines = applied.flatMap(({ outline }) => outline ?? []);
  const unchecked = listed.filter((each) => outlines.includes(each));
  const creations = unchecked.length > 0 ? firstCreations(branch) : undefined;
  const suspects: Suspect[] = [];
  for (const migration of unchecked.toReversed()) {
    const later: Outline[] = outlines.slice(outlines.indexOf(migration) + 1);
    const made = (creations?.get(migration) ?? []).filter((mark) => !isRemovedBy(mark, later));
    const missing = made.filter((mark) => !has(mark));
    if (made.length > 0 && missing.length === 0) break;
    suspects.unshift({ migration, made, missing });
  }
  return suspects;
}

/** The migrations of another commit that have the suspects' keys, if the schema bears them out better. */
async function othersIn(
  version: readonly Committed[],
  suspects: readonly Suspect[],
  key: (entry: HistoryEntry) => string,
  { texts, has, branch }: Witnesses,
): Promise<Committed[]> {
  const others: { committed: Committed; outline: Outline; suspect: Suspect }[] = [];
  for (const committed of version) {
    const suspect = suspects.find(({ migration }) => key(migration) === key(committed));
    const outline = suspect && (await texts.outlineOf(committed.text()));
    if (outline && outline.digest !== suspect.migration.digest) others.push({ committed, outline, suspect });
  }
  const outlines = others.map(({ outline }) => outline);
  const made = outlines.flatMap((outline, at) =>
    creationsOf(outline).filter((mark) => !isRemovedBy(mark, outlines.slice(at + 1))),
  );
  const ours = new Set(branch.flatMap(creationsOf));
  const isBetter = others.some(({ suspect }) => suspect.missing.length > 0) || made.some((mark) => !ours.has(mark));
  return isBetter && made.every(has) ? others.map(({ committed }) => committed) : [];
}
