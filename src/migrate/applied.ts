// What has run is what the history table says. Lockstep's own record, and git, say which text each row stands for.
import { UserError } from "../errors";
import { checksum } from "../model/cache";
import type { CommittedFolder } from "../model/migrations/committed-folder";
import type { MigrationFacts, Summary } from "../model/migrations/facts";
import { keyOf } from "../model/migrations/history-tables";
import { partsOfObjectName, type ObjectName } from "../model/migrations/object-names";
import type { HistoryEntry, SqlTool } from "../model/migrations/tool";
import type { Row } from "../model/migrations/row";
import type { Unknown } from "../unknown";
import { creationsOf, firstCreations, isRemovedBy } from "./creations";
import { beforeTheirRenames } from "./earlier-names";
import type { GitFolders } from "./git-folders";
import { asRecorded, hasChecksum, type History } from "./history/read";
import { lostOf, ranUnrecorded } from "./lost";
import type { Noted, Text } from "./record";
import { textIn, type Texts } from "./texts";
import type { Applied } from "./todo/inputs";

export interface AppliedMigration extends Applied {
  readonly row: Row;
  /** Absent where the branch has the same text, or it is not known. */
  readonly text?: Text;
  /** Its own text is not known, and the branch's migration of that name stands in. */
  readonly isStandIn?: boolean;
  readonly parts?: Noted["parts"];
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
  /** By their keys: those that git has and that do not load. */
  readonly unbuilt?: ReadonlyMap<string, Unknown>;
  keptText(digest: string): Promise<Text | undefined>;
  has(objectName: ObjectName): boolean;
  /** Whether the database has a table or a column that the branch does not. */
  readonly hasExtraObjects: boolean;
}

interface Committed extends HistoryEntry {
  /** Of a program, which is not known by its SQL. */
  readonly digest?: string;
  text(): Text;
}

/** In the order in which they ran, as far as that is known. */
export async function readApplied(witnesses: Witnesses): Promise<AppliedMigration[]> {
  const applied = await recorded(witnesses);
  const { branch, unbuilt, git, hasExtraObjects, has } = witnesses;
  const unread = applied.find(({ name, summary, journal }) => !summary && !journal && unbuilt?.has(name));
  const failure = unread && unbuilt?.get(unread.name);
  const lost = failure || (git && hasExtraObjects) ? lostOf(applied, branch, has) : [];
  if (lost.length === 0) return applied;
  if (failure) {
    const what = partsOfObjectName(lost[0] ?? "").join(".");
    const message = `${unread.name} has run and may have renamed ${what}, so Lockstep has to read it. ${failure.reason}`;
    const cure = `${failure.cure} To go on without it, add "migration:${unread.name}" to "ignore" in lockstep.json.`;
    throw new UserError("model", message, { cure });
  }
  return applied.some(({ summary }) => !summary) ? applied : withUnrecorded(applied, lost, witnesses);
}

/** A migration that was run by hand has no row. Where it renamed something, the schema shows that it has run. */
async function withUnrecorded(
  applied: readonly AppliedMigration[],
  lost: readonly ObjectName[],
  witnesses: Witnesses,
): Promise<AppliedMigration[]> {
  const { branch, texts, has } = witnesses;
  const names = new Set([...applied, ...branch].map(({ name }) => name));
  const digests = new Set(branch.map(({ digest }) => digest));
  const summaries = new Map<string, Summary | undefined>();
  for await (const version of versionsIn(witnesses, { isDeep: false })) {
    const others: (AppliedMigration & { summary: Summary })[] = [];
    for (const { name, row, digest, text: read } of version.filter(({ name }) => !names.has(name))) {
      const text = unlessRefused(read);
      if (!text) continue;
      if (!summaries.has(text.up)) summaries.set(text.up, await texts.summaryOf(text, digest));
      const summary = summaries.get(text.up);
      if (summary && !digests.has(summary.digest)) others.push({ name, row, text, summary });
    }
    const ran = ranUnrecorded(others, lost, has);
    if (ran.length === 0) continue;
    // With no record at all, it also speaks for the migrations that it came after.
    const earlier = version.slice(
      0,
      version.findIndex(({ name }) => name === ran[0]?.name),
    );
    const shared = applied.length > 0 ? [] : branch.filter((each) => earlier.some(({ name }) => name === each.name));
    return [...applied, ...shared.map((each) => ({ name: each.name, row: each.row, summary: each })), ...ran];
  }
  return [...applied];
}

/** What the history table and Lockstep's own record say. */
async function recorded(witnesses: Witnesses): Promise<AppliedMigration[]> {
  const { history, branch, isHistoryIgnored } = witnesses;
  const noted = await fromRecord(witnesses);
  if (!history) return noted;
  const { format, standings, stale, rows } = history;
  const key = ({ row }: { row: Row }): string => keyOf(format, row);
  const claimed = new Set(noted.filter(({ isRolledBack }) => !isRolledBack).map(key));
  const listed = branch.filter((each) => standings.get(each.name) !== "missing" && !claimed.has(key(each)));
  const applied = new Map<string, AppliedMigration>(
    listed.map((each) => [key(each), { name: each.name, row: each.row, summary: each }]),
  );
  const adopt = async (committed: Committed): Promise<void> => {
    const text = committed.text();
    applied.set(key(committed), {
      name: committed.name,
      row: committed.row,
      text,
      summary: await witnesses.texts.summaryOf(text, committed.digest),
    });
  };

  const hasRun = (row: Row): boolean => (format.stateOf?.(row, rows) ?? "applied") === "applied";
  const unknownRows = isHistoryIgnored ? [] : stale.filter((row) => hasRun(row) && !claimed.has(key({ row })));
  const edited = listed.filter(({ name }) => standings.get(name) === "edited");
  const wanted = new Map(
    [...unknownRows, ...rows.filter((row) => hasRun(row) && edited.some((each) => key(each) === key({ row })))].map(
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
  const mayBeOthers = !format.checksum && (lacking.length > 0 || (isCounted && witnesses.hasExtraObjects));
  for await (const version of mayBeOthers ? versionsIn(witnesses, { isDeep: false }) : []) {
    const others = await othersIn(version, suspects, key, witnesses);
    for (const each of others) await adopt(each);
    if (others.length > 0) break;
  }
  const isUnexplained = [...applied.values()].some(({ summary }) => !summary);
  for (const { migration, made, missing } of lacking.filter(
    (each) => applied.get(key(each.migration))?.summary === each.migration,
  )) {
    const fillsMissing = migration.data.some(
      ({ writes }) => writes?.some((written) => missing.some((objectName) => overlaps(objectName, written))) ?? true,
    );
    const isDoubtful = !isUnexplained || standings.get(migration.name) === "uncertain";
    if (isDoubtful && (fillsMissing || missing.length === made.length))
      applied.set(key(migration), standInFor(migration));
  }
  const names = new Set(branch.map(({ name }) => name));
  const all = beforeTheirRenames(
    merged(noted, [...applied.values()], witnesses),
    ({ name }) => !names.has(name),
    witnesses.has,
  );
  return withoutTakenBack(all, witnesses);
}

/**
 * Nothing says when the tool ran its migrations, so each is taken to have run in its place on the branch. But one that a
 * whole record lacks ran after that was written, and so its data statements met the rows as other branches' had left them.
 */
function merged(
  noted: readonly AppliedMigration[],
  others: readonly AppliedMigration[],
  { branch, noted: record }: Witnesses,
): AppliedMigration[] {
  const places = new Map(branch.map(({ name }, at) => [name, at]));
  const isWhole = record.some(({ name, digest }) => name === branch[0]?.name && digest !== undefined);
  let isSinceRecord = false;
  const all = [...noted];
  for (const other of others) {
    const own = places.get(other.name) ?? Infinity;
    isSinceRecord ||= isWhole && !!other.summary?.data.length && !record.some(({ name }) => name === other.name);
    const placeOf = ({ name }: AppliedMigration): number =>
      places.get(name) ?? (name > other.name && !isSinceRecord ? Infinity : -1);
    const isLater = (each: AppliedMigration): boolean => noted.includes(each) && placeOf(each) > own;
    const at = noted.length > 0 && own < Infinity ? all.findIndex(isLater) : -1;
    all.splice(at < 0 ? all.length : at, 0, other);
  }
  return all;
}

/** A migration that was rolled back is done with, unless it is to run again or its down section has left something. */
function withoutTakenBack(all: readonly AppliedMigration[], { branch, has }: Witnesses): AppliedMigration[] {
  return all.filter(({ isRolledBack, name, summary }) => {
    if (!isRolledBack || !summary) return !isRolledBack;
    const own = creationsOf(summary);
    const others = new Set(
      all.flatMap((each) => (each.summary && !each.isRolledBack ? creationsOf(each.summary) : [])),
    );
    const isPending = branch.some((each) => each.name === name || each.digest === summary.digest);
    return !own.some((objectName) => others.has(objectName)) && (isPending || own.some(has));
  });
}

const overlaps = (column: ObjectName, written: ObjectName): boolean =>
  `${column.replace(/^\w+:/, "")}.`.startsWith(`${written.replace(/^\w+:(public\.)?/, "")}.`);

function standInFor(migration: MigrationFacts): AppliedMigration {
  return { name: migration.name, row: migration.row, summary: { ...migration, digest: "" }, isStandIn: true };
}

export function isInHistory({ format, rows }: History, row: Row): boolean {
  const isApplied = (own: Row): boolean => (format.stateOf?.(own, rows) ?? "applied") === "applied";
  const key = keyOf(format, row);
  return rows.some((own) => (keyOf(format, own) === key && isApplied(own)) || format.covers?.(own, row));
}

async function fromRecord(witnesses: Witnesses): Promise<AppliedMigration[]> {
  const { history, noted, branch, texts, isHistoryIgnored } = witnesses;
  const byDigest = new Map(branch.map((each) => [each.digest, each]));
  const byName = new Map(branch.map((each) => [each.name, each]));
  const isApplied = (row: Row): boolean => (history?.format.stateOf?.(row, history.rows) ?? "applied") === "applied";
  const rows = new Map(history?.rows.filter(isApplied).map((row) => [keyOf(history.format, row), row]));
  const applied: AppliedMigration[] = [];
  for (const { name, row, digest, journal, parts } of noted) {
    const own = history && rows.get(keyOf(history.format, row));
    const isRolledBack = !!history && !isHistoryIgnored && !own && !isInHistory(history, row);
    const isAnothers = history && own && !hasChecksum(history.format, own, { name, row });
    if (isAnothers || (isRolledBack && !journal)) continue;
    const namesake = byName.get(name);
    // A program whose file was not found is recorded by its name.
    const isByName = digest === undefined || digest === checksum(name);
    // A file that is unchanged does not run again because a placeholder has another value.
    const isSameFile = namesake && history?.format.checksum && hasChecksum(history.format, row, namesake);
    const twin = isByName ? namesake : (byDigest.get(digest) ?? (isSameFile ? namesake : undefined));
    if (twin && digest === undefined && !journal && history) continue;
    const text = twin
      ? undefined
      : await (digest === undefined ? committedText(witnesses, name) : witnesses.keptText(digest));
    applied.push({
      name,
      row,
      journal,
      parts,
      isRolledBack,
      text,
      summary: twin ?? (text && (await texts.summaryOf(text, digest))),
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

async function* versionsIn(
  { git, texts, others, history }: Witnesses,
  depth: { isDeep: boolean },
): AsyncGenerator<Committed[]> {
  if (others.length > 0) yield others.map((each) => ({ ...each, text: () => texts.ofBranch(each) }));
  if (git)
    for await (const folder of git.folders.versions(depth)) yield asRecorded(listOf(git.tool, folder, texts), history);
}

export function listOf(tool: SqlTool, committed: CommittedFolder, { project }: Texts): Committed[] {
  const sums = tool.history?.checksum ?? [];
  const folder = committed.readBy(project);
  const onWindows = sums.length > 0 ? committed.withWindowsLineEnds().readBy(project) : folder;
  return (unlessRefused(() => tool.list(folder)) ?? []).flatMap((file) => {
    const entry = unlessRefused(() => tool.entry(file, folder, project));
    if (!entry) return [];
    const { row } = onWindows === folder ? entry : tool.entry(file, onWindows, project);
    const alsoMatches = [...(entry.alsoMatches ?? []), ...sums.flatMap((column) => row[column] ?? [])];
    return { name: file.name, ...entry, alsoMatches, text: () => textIn(tool, folder, file, project) };
  });
}

/** A commit with a broken journal or file says nothing. A migration that only it has stays unknown. */
export function unlessRefused<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

interface Suspect {
  readonly migration: MigrationFacts;
  readonly made: readonly ObjectName[];
  readonly missing: readonly ObjectName[];
}

/** The last migrations that only the history speaks for, back to one whose tables and columns are all there. */
function suspectsAmong(
  applied: readonly AppliedMigration[],
  listed: readonly MigrationFacts[],
  { has, branch }: Witnesses,
): Suspect[] {
  const summaries = applied.flatMap(({ summary }) => summary ?? []);
  const unchecked = listed.filter((each) => summaries.includes(each));
  const creations = unchecked.length > 0 ? firstCreations(branch) : undefined;
  const suspects: Suspect[] = [];
  for (const migration of unchecked.toReversed()) {
    const later: Summary[] = summaries.slice(summaries.indexOf(migration) + 1);
    const made = (creations?.get(migration) ?? []).filter((objectName) => !isRemovedBy(objectName, later));
    const missing = made.filter((objectName) => !has(objectName));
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
  const others: { committed: Committed; summary: Summary; suspect: Suspect }[] = [];
  for (const committed of version) {
    const suspect = suspects.find(({ migration }) => key(migration) === key(committed));
    const summary = suspect && (await texts.summaryOf(committed.text()));
    if (summary && summary.digest !== suspect.migration.digest) others.push({ committed, summary, suspect });
  }
  const summaries = others.map(({ summary }) => summary);
  const made = summaries.flatMap((summary, at) =>
    creationsOf(summary).filter((objectName) => !isRemovedBy(objectName, summaries.slice(at + 1))),
  );
  const ours = new Set(branch.flatMap(creationsOf));
  const isBetter =
    others.some(({ suspect }) => suspect.missing.length > 0) || made.some((objectName) => !ours.has(objectName));
  return isBetter && made.every(has) ? others.map(({ committed }) => committed) : [];
}

export function notedOfApplied({ name, row, summary, journal, parts }: AppliedMigration): Noted {
  return { name, row, digest: summary?.digest || undefined, journal, parts };
}
