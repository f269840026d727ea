// Where the rows allow two readings, a merge stops. If the user says to go on, it keeps the branch's values.
import { Undecided, type Transaction } from "../../engine/transaction";
import { shortName } from "../../plan/wording";
import type { Session } from "../../postgres/session";
import type { Conflict } from "../../protocol/review";
import { counted } from "../../protocol/wording";
import { ABSENT, countOf, type Image } from "../../rows/image";
import { differ, hasEdits, inAnyCell, isDoubted } from "../../rows/merge/decide";
import { cellAt, MERGED, type Sides } from "../../rows/merge/sides";
import { arrayOf, storedFields } from "../../shelf/fields";
import type { Ran } from "../run";
import { hidesEdit, type Replaced } from "./replaced";

export const SHOWN_ROWS = 5;

interface Doubt {
  /** SQL for the rows of MERGED that it is about. */
  readonly condition: string;
  readonly reason: string;
}

export function requireDecision({ decisions, report }: Transaction, doubts: readonly Conflict[]): void {
  if (doubts.length > 0 && decisions.conflicts === "stop") throw new Undecided(doubts);
  for (const { rows, table, reason, isUnmigrated } of doubts) {
    const these = `${counted(rows, "row")} of ${table}`;
    report.warnings.push(
      `${isUnmigrated ? `Left ${these} unmigrated` : `Kept the branch's values in ${these}`}: ${reason}.`,
    );
  }
}

export function doubtOver(table: string, rows: number, reason: string): Conflict {
  return { table: shortName(table), reason, rows, sample: { columns: [], rows: [] }, isDoubt: true };
}

/** A statement that was left out has not run on the work from in between, which is in the `changed` tables. */
export function doubtsAboutSkipped(migration: string, skipped: Ran["skipped"], changed: readonly Image[]): Conflict[] {
  return skipped.flatMap(({ line, refusal }) => {
    const reason = `line ${line} of ${migration} cannot run on what was written since the switch (${refusal.message})`;
    return changed.map((image) => doubtOver(image.table, countOf(image), reason));
  });
}

/** A migration that was edited after the project's tool had run it on the handed rows. */
export interface Edit {
  readonly migration: string;
  /** Its new text has made the old side too. */
  readonly isStandIn: boolean;
  readonly replaced: readonly Replaced[];
}

const OUT_OF_REACH = "so the edit cannot reach them unless you restore a snapshot from before that";

/** The rows that the earlier text has changed are not known, so the doubt is about the whole table. */
export async function doubtsAboutReplaced(session: Session, sides: Sides, edit: Edit): Promise<Conflict[]> {
  const { table, handed } = sides;
  if (!handed || !(await hidesEdit(session, sides, edit.replaced))) return [];
  const reason = `your tool ran an earlier text of ${edit.migration}, and nothing says on which of them, ${OUT_OF_REACH}`;
  return [doubtOver(table.name, countOf(handed.image), reason)];
}

interface Circumstances {
  /** The old side was made of today's rows, as the migrations fail on the handed ones. */
  readonly isRough?: boolean;
  readonly edited?: Edit;
}

export async function doubtsAbout(
  session: Session,
  sides: Sides,
  { isRough, edited }: Circumstances,
): Promise<Conflict[]> {
  const { table } = sides;
  const doubts = [
    ...afterMigrations(sides),
    ...withoutKey(sides),
    ...afterEditedProgram(sides),
    ...(edited === undefined ? [] : afterEditOverTool(sides, edited)),
    ...(isRough ? withoutOldSide(sides) : []),
  ];
  if (doubts.length === 0) return [];
  const rows = `FROM ${MERGED} WHERE relation = ${table.oid} AND stays`;
  const counters = doubts.map(({ condition }) => `count(*) FILTER (WHERE ${condition})`);
  const { counts } = await session.row<{ counts: number[] }>(
    `SELECT ARRAY[${counters.join(", ")}]::int[] AS counts ${rows}`,
  );
  const columns = storedFields(table).map(({ column }) => column);
  const cells = arrayOf(columns.map((_, at) => `nullif(final[${at + 1}], ${ABSENT})`));
  const found: Conflict[] = [];
  for (const [at, { condition, reason }] of doubts.entries()) {
    if (!counts[at]) continue;
    const shown = await session.rows<{ cells: (string | null)[] }>(
      `SELECT ${cells} AS cells ${rows} AND ${condition} ORDER BY id LIMIT ${SHOWN_ROWS}`,
    );
    const sample = { columns, rows: shown.map((row) => row.cells) };
    found.push({ ...doubtOver(table.name, counts[at], reason), sample });
  }
  return found;
}

function afterMigrations(sides: Sides): Doubt[] {
  return storedFields(sides.table).flatMap((field) => {
    const migration = sides.doubted.get(field.column);
    if (migration === undefined) return [];
    const reason = `${field.column} has changed since the switch, and Lockstep cannot tell whether ${migration} did that, or you`;
    return { condition: isDoubted(sides, field), reason };
  });
}

/** A row that was edited looks just like one that was deleted while another was added. */
function withoutKey({ table, today, doubted }: Sides): Doubt[] {
  if (table.key.length > 0 || !today) return [];
  const places = today.fields.flatMap((field) =>
    field && !doubted.has(field.column) ? cellAt(table, field.column) : [],
  );
  const isChanged = ["false", ...places.map((at) => differ(`old[${at}]`, `new[${at}]`))].join(" OR ");
  const hasOwnValues = `final <> new[1:${storedFields(table).length}]`;
  const reason = "the table has no key, so a row that differs since the switch may be an edited one or a new one";
  return [{ condition: `lft IS NOT NULL AND old IS NOT NULL AND (${isChanged}) AND ${hasOwnValues}`, reason }];
}

function afterEditedProgram({ table, results }: Sides): Doubt[] {
  return (results ? storedFields(table) : []).map(({ column }) => ({
    condition: `${cellAt(table, column)} = ANY (unsure)`,
    reason: `the program's new text computes another ${column} for them, because of your edits or its own`,
  }));
}

/** Both runs have met rows that the tool's had converted already, so neither shows what the new text makes of the originals. */
function afterEditOverTool(sides: Sides, { migration, isStandIn }: Edit): Doubt[] {
  const inAny = (test: (at: number) => string): string => inAnyCell(sides.table, test);
  const isKept = (at: number): string =>
    `${differ(`lft[${at}]`, `old[${at}]`)} AND NOT ${differ(`final[${at}]`, `lft[${at}]`)}`;
  const varies = (at: number): string => differ(`old[${at}]`, `new[${at}]`);
  // The new text has stood in for the old. A value that it writes, and that the row lacks, may be the edit's.
  const isWritten = (at: number): string =>
    `${differ(`old[${at}]`, `nullif(handed[${at}], ${ABSENT})`)} AND NOT ${varies(at)}`;
  // The old text has run itself. Where it converts a value once more, its result says nothing of the user's work.
  const isConvertedAgain = (at: number): string =>
    `NOT ${differ(`lft[${at}]`, `handed[${at}]`)} AND ${differ(`old[${at}]`, `handed[${at}]`)}`;
  const isAffected = isStandIn
    ? inAny((at) => `${isKept(at)} AND ${isWritten(at)}`)
    : `handed = today AND ${inAny(isConvertedAgain)} AND ${inAny((at) => `${isKept(at)} AND ${varies(at)}`)}`;
  const reason = `your tool ran an earlier text of ${migration} on them, ${OUT_OF_REACH}`;
  return [{ condition: `lft IS NOT NULL AND old IS NOT NULL AND new IS NOT NULL AND ${isAffected}`, reason }];
}

/** What the migration computed from a value that was edited since cannot be told from the user's work. */
function withoutOldSide({ table }: Sides): Doubt[] {
  const reason = "the migration fails on the rows as you left them, so what it had computed may be out of date";
  return [{ condition: `${hasEdits(table)} AND final <> new[1:${storedFields(table).length}]`, reason }];
}
