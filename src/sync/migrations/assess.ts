import type { DataStatement, MigrationFacts } from "../../model/migrations/facts";
import type { Mark } from "../../model/migrations/marks";
import { wordsOf } from "../../model/migrations/words";
import type { SchemaObject } from "../../schema/schema";
import type { Evidence, Witness } from "./evidence";
import type { Standing } from "./history";
import type { Memory } from "./ledger";

/** What is to become of one migration. Each of its data statements is due, doubted, or known to have run. */
export interface Verdict {
  readonly migration: MigrationFacts;
  readonly standing: Standing;
  /** The database has not had it, or not all of it. */
  readonly isPending: boolean;
  /** Data statements that have not run on these rows. */
  readonly due: readonly DataStatement[];
  /** Data statements that may have run. They run only when asked for. */
  readonly doubted: readonly DataStatement[];
  /** Data statements that ran before, although the history table does not say so. */
  readonly ranBefore: readonly DataStatement[];
  /** The UPDATEs that fill only columns which come back from the shelf. Rows added since still need them. */
  readonly dueForNewRows: readonly DataStatement[];
}

export interface Circumstances {
  readonly witness: Witness;
  standingOf(migration: MigrationFacts): Standing;
  memoryOf(migration: MigrationFacts): Memory;
  isShelved(object: SchemaObject): boolean;
}

interface Case {
  readonly migration: MigrationFacts;
  readonly standing: Standing;
  readonly evidence: Evidence;
  readonly memory: Memory;
}

/** Whether a migration as a whole has run: `unknown` where the history and the schema disagree or say nothing. */
type Past = "not-run" | "run" | "unknown";

export function assess(migrations: readonly MigrationFacts[], circumstances: Circumstances): Verdict[] {
  const unapplied = new Set<MigrationFacts>();
  const cases = migrations.map((migration): Case => {
    const memory = circumstances.memoryOf(migration);
    const standing = circumstances.standingOf(migration);
    const evidence = circumstances.witness.evidenceOf(migration, unapplied);
    if (!isRecorded(standing) && !evidence.isShown && !evidence.isHinted) unapplied.add(migration);
    return { migration, standing, evidence, memory };
  });
  // One migration that is plainly there and that nobody has on record shows that the history cannot be believed.
  const isBelieved = !cases.some(
    ({ standing, evidence, memory }) =>
      !isRecorded(standing) && evidence.isShown && !evidence.isLacking && !memory.knownAs,
  );
  const lastShown = cases.findLastIndex(({ evidence }) => evidence.isShown);
  let followsPending = false;
  return cases.map((each, index) => {
    const past = pastOf(each, { isBelieved, followsPending, isOvertaken: index < lastShown });
    const { isLacking, isShown } = each.evidence;
    if (isLacking || isShown) followsPending = past === "not-run";
    return verdictOf(each, past, circumstances);
  });
}

export function isRecorded(standing: Standing): boolean {
  return standing === "recorded" || standing === "edited";
}

interface Surroundings {
  readonly isBelieved: boolean;
  readonly followsPending: boolean;
  /** A later migration is plainly in the database. */
  readonly isOvertaken: boolean;
}

function pastOf({ standing, evidence, memory }: Case, { isBelieved, followsPending, isOvertaken }: Surroundings): Past {
  if (isRecorded(standing)) {
    if (memory.keyWasAnothers && !evidence.isShown) return evidence.isLacking ? "not-run" : "unknown";
    return standing === "edited" || evidence.isLacking ? "unknown" : "run";
  }
  if (memory.wasRemoved && !memory.keyWasAnothers) return memory.isCounted ? "unknown" : "run";
  if (evidence.isLacking) return !evidence.isShown || isBelieved ? "not-run" : "unknown";
  if (evidence.isShown) return isBelieved || !isOvertaken ? "unknown" : "run";
  if (evidence.isHinted && !followsPending) return "unknown";
  if (followsPending || (isBelieved && standing === "missing")) return "not-run";
  return isOvertaken ? "run" : "unknown";
}

function verdictOf({ migration, standing, evidence, memory }: Case, past: Past, circumstances: Circumstances): Verdict {
  const { witness } = circumstances;
  const statements = migration.data.filter(({ kind, writes = [] }) =>
    kind === "column" ? writes.some((column) => witness.isRedefaulted(column, migration)) : kind !== "support",
  );
  const digests = new Set(migration.data.map(({ digest }) => digest));
  const wasRewritten = memory.settled?.some((digest) => !digests.has(digest));

  const fateOf = (statement: DataStatement): keyof Pick<Verdict, "due" | "doubted" | "ranBefore"> | undefined => {
    if (memory.owed.includes(statement.digest) || writesOnlyNew(statement, migration, circumstances)) return "due";
    if (memory.settled?.includes(statement.digest)) return isRecorded(standing) ? undefined : "ranBefore";
    // A statement that was added is new to these rows. One that replaces another may repeat its work.
    if (memory.settled) return wasRewritten ? "doubted" : "due";
    if (past === "run") return isRecorded(standing) ? undefined : "ranBefore";
    return past === "not-run" ? "due" : "doubted";
  };
  // What a program did after it had read the scratch database's rows may be wrong for these.
  const followsRead = (statement: DataStatement): boolean =>
    changesRows(statement) && statement.index > (migration.recording?.readsRowsAt ?? Infinity);
  const fates = statements.map((statement) =>
    fateOf(statement) === "due" && followsRead(statement) ? "doubted" : fateOf(statement),
  );
  const those = (fate: string): DataStatement[] => statements.filter((_, index) => fates[index] === fate);
  const due = those("due");
  return {
    migration,
    standing,
    isPending: due.length > 0 || (!isRecorded(standing) && (evidence.isLacking || past === "not-run")),
    due,
    doubted: those("doubted").filter(changesRows),
    ranBefore: those("ranBefore").filter(changesRows),
    dueForNewRows: statements.filter(
      (statement) => !due.includes(statement) && fillsShelved(statement, migration, circumstances),
    ),
  };
}

/** A default or a rename that is already in place leaves nothing to do or to tell. */
function changesRows({ kind }: DataStatement): boolean {
  return kind !== "column" && kind !== "rename";
}

/** What is neither in the database nor on the shelf holds nothing that the statement could do a second time. */
function writesOnlyNew(statement: DataStatement, migration: MigrationFacts, circumstances: Circumstances): boolean {
  const { witness, isShelved } = circumstances;
  const written =
    statement.kind === "program" ? witness.tablesAmong(wordsOf(statement.shown)) : (statement.writes ?? []);
  const isNew = (start: Mark): boolean => {
    const final = witness.finalMark(start, migration);
    const object = witness.model.get(final);
    const isRenamed = statement.kind !== "rename" && (witness.live.has(start) || witness.hasUnderOldName(final));
    const isInDatabase = witness.live.has(final) || isRenamed;
    return object !== undefined && !isInDatabase && !isShelved(object);
  };
  return written.length > 0 && written.every(isNew);
}

function fillsShelved(
  { kind, shown, writes = [] }: DataStatement,
  migration: MigrationFacts,
  { witness, isShelved }: Circumstances,
): boolean {
  const isWaiting = (start: Mark): boolean => {
    const column = witness.finalMark(start, migration) === start ? witness.model.get(start) : undefined;
    return column?.kind === "column" && !witness.live.has(start) && isShelved(column);
  };
  return kind === "rows" && /^update\b/i.test(shown) && writes.every(isWaiting);
}
