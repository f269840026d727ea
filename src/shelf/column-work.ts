// Finds each row's value for a column that is new, retyped, newly required or has shelved values. The sources are tried
// in order. When a constraint refuses a value that was not the row's own, the row moves on to the next source.
import { UserError } from "../errors";
import { shortName } from "../plan/wording";
import { literal, nameParts } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import { inTimeZone, UTC } from "../postgres/time-zone";
import { sameValue } from "../schema/kind";
import type { ObjectOfKind } from "../schema/schema";
import { clockReaderFor } from "./clock-readings";
import { converterOf } from "./convert";
import type { Slot } from "./entry";
import { checksOn, defaultOf, foreignKeyOf, neutralsOf } from "./neutral";
import { orphanReason } from "./foreign-keys";
import { cellOf, NOTES, ROWS, within, WORK, type Batch, type Stage } from "./stage";
import { isUnique } from "./tables";
import { inUtc, isNumber, isRequired, showsTimeZone, textOf, typeOf, type Column, type ValueType } from "./value-type";

/** Where a value came from. Only the row's `own` value is never given up to satisfy a constraint. */
export type ValueOrigin = "own" | "shelf" | "stand-in" | "fill" | "neutral";

interface Source {
  /** SQL over the work row `w`: which rows it is for, and what it counts as. */
  readonly when: string;
  readonly origin: string;
  /** SQL for when a NULL is the answer, and not a failure to find one. */
  readonly meansNull?: string;
  readonly check?: string;
  /** Runs `use` with SQL for the value's text. */
  run(use: (text: string, from?: string) => Promise<number>): Promise<number>;
}

const is = (origin: ValueOrigin): string => literal(origin);

export class ColumnWork {
  readonly number: number;
  readonly types: ValueType[] = [];
  private readonly type: ValueType;
  private readonly required: boolean;
  private readonly foreignKey?: ObjectOfKind<"foreign-key">;
  private sources: Source[] = [];

  constructor(
    private readonly stage: Stage,
    readonly column: Column,
    private readonly batches: readonly Batch[],
  ) {
    this.number = stage.nextNumber();
    this.type = typeOf(column, stage.job.actions.target);
    this.required = isRequired(column, stage.job.actions.target);
    this.foreignKey = foreignKeyOf(column, stage.job.actions.target);
  }

  async prepare(slots: readonly (Slot & { readonly at: number })[]): Promise<void> {
    const layer = (kind: Slot["kind"]): { join: string; type: string } => {
      const own = slots.filter((slot) => slot.kind === kind);
      return {
        join: `LEFT JOIN ${NOTES} ${kind}_note ON ${kind}_note.rid = r.rid AND ${kind}_note.slot = ANY ('{${own.map(({ at }) => at).join()}}')`,
        type: `(ARRAY[${own.map((slot) => this.numberOf(slot.type)).join()}]::int[])[array_position('{${own.map(({ at }) => at).join()}}'::int[], ${kind}_note.slot)]`,
      };
    };
    const shown = layer("column");
    const originals = layer("originals");
    for (const batch of this.batches) {
      const own = batch.columns.find(({ column }) => column === this.column.column);
      await this.stage.session.run(`
        INSERT INTO ${WORK} (col, rid, original_type, original, shown_type, shown, is_own)
        SELECT ${this.number}, r.rid, ${originals.type}, originals_note.value,
          coalesce(${shown.type}, ${own ? this.numberOf(own.type) : "NULL"}),
          CASE WHEN column_note.rid IS NULL THEN ${cellOf(batch, this.column.column) ?? "NULL"} ELSE column_note.value END,
          column_note.rid IS NULL AND originals_note.rid IS NULL
        FROM ${ROWS} r ${shown.join} ${originals.join} WHERE ${within([batch], "r.rid")}`);
    }
    this.sources = [
      ...this.types.map((type, at) => this.converted("original", type, at)),
      ...this.written(this.stage.job.options.using[this.column.name], "w.shown_type IS NOT NULL", is("own")),
      ...this.types.map((type, at) => this.converted("shown", type, at)),
      ...this.standIns(),
      ...this.fills(),
    ];
  }

  /** SQL for the rule and the reason that refuse the work row `w`, for which no source has a value. */
  get refusal(): string {
    const { column } = this.column;
    if (!this.foreignKey) return `NULL, ${literal(`no value fits the column ${column}`)}`;
    const unknown = `they have no value for the required column ${column}, and nothing tells which row of ${shortName(this.foreignKey.references)} is theirs`;
    const hadNone = "coalesce(w.original, w.shown) IS NULL";
    return `CASE WHEN ${hadNone} THEN ${literal(column)} END,
      CASE WHEN ${hadNone} THEN ${literal(unknown)} ELSE ${literal(orphanReason(this.foreignKey))} END`;
  }

  /** Gives a value to every row that has none. A row for which no source has one keeps a NULL `origin`. */
  async settle(): Promise<void> {
    const { session, job } = this.stage;
    await inTimeZone(session, job.timeZone, () => this.trySources());
    if (job.timeZone === UTC || !showsTimeZone(this.type)) return;
    await session.run(
      `UPDATE ${WORK} w SET value = ${inUtc("w.value", this.type)} WHERE w.col = ${this.number} AND w.value IS NOT NULL`,
    );
  }

  private async trySources(): Promise<void> {
    const { session } = this.stage;
    const isOpen = `w.col = ${this.number} AND w.origin IS NULL`;
    let { open } = await session.row<{ open: number }>(`SELECT count(*)::int AS open FROM ${WORK} w WHERE ${isOpen}`);
    for (const [at, source] of this.sources.entries()) {
      if (open === 0) return;
      const isDue = `${isOpen} AND w.next_source <= ${at} AND ${source.when}`;
      const { due } = await session.row<{ due: boolean }>(
        `SELECT EXISTS (SELECT FROM ${WORK} w WHERE ${isDue}) AS due`,
      );
      if (!due) continue;
      open -= await source.run(async (text, from = "") => {
        const { count } = await session.row<{ count: number }>(`
          WITH found AS MATERIALIZED (SELECT w.rid, ${text} AS value FROM ${WORK} w ${from} WHERE ${isDue}), settled AS (
            UPDATE ${WORK} w SET value = found.value, origin = ${source.origin}, next_source = ${at + 1} FROM found
            WHERE w.col = ${this.number} AND w.rid = found.rid AND ${source.check ?? "true"}
              AND (found.value IS NOT NULL OR ${!this.required} AND ${source.meansNull ?? "false"}) RETURNING 1)
          SELECT count(*)::int FROM settled`);
        return count;
      });
    }
  }

  private numberOf(type: ValueType): number {
    const known = this.types.findIndex((other) => sameValue(other, type));
    return known < 0 ? this.types.push(type) - 1 : known;
  }

  private converted(layer: "original" | "shown", from: ValueType, at: number): Source {
    return {
      when: `w.${layer}_type = ${at}`,
      origin: `CASE WHEN w.is_own THEN ${is("own")} ELSE ${is("shelf")} END`,
      meansNull: `w.${layer} IS NULL`,
      run: async (use) => {
        const { session, job } = this.stage;
        const mayHideMoments = job.timeZone !== UTC && from.base === null;
        const reader =
          mayHideMoments && (await clockReaderFor(session, job.actions.target, this.type.name, from.fields));
        const converter = await converterOf(
          this.stage,
          reader ? `${reader}(w.${layer})` : `w.${layer}`,
          from,
          this.type,
        );
        const { result } = await attempt(session, () => use(converter.quick));
        return result ?? use(await converter.careful());
      },
    };
  }

  /** A key that does not convert gets a value that follows from its text, so that rows which matched still match. */
  private standIns(): Source[] {
    const { target } = this.stage.job.actions;
    if (!target.dependentsOf(this.column.id).some((dependent) => dependent.kind === "foreign-key")) return [];
    const digest = "md5(coalesce(w.original, w.shown))";
    const bits = this.type.base === "bigint" ? 52 : this.type.base === "smallint" ? 15 : 30;
    const value =
      this.type.base === "uuid" ? digest : isNumber(this.type) && `-1 - ('x' || ${digest})::bit(${bits})::bigint`;
    const didNotConvert = "w.shown_type IS NOT NULL AND w.next_source = 0";
    const origin = `CASE WHEN w.is_own THEN ${is("stand-in")} ELSE ${is("shelf")} END`;
    return value ? [{ ...this.candidate(value, didNotConvert, "stand-in"), origin }] : [];
  }

  private fills(): Source[] {
    const { actions, options } = this.stage.job;
    // A value that did not convert becomes NULL where it can: a default would pass for data.
    const wantsValue = this.required ? "true" : "w.shown_type IS NULL";
    // A row that had a parent is never handed to another.
    const isFillable = this.foreignKey ? "coalesce(w.original, w.shown) IS NULL" : "true";
    const byDefault = defaultOf(this.column, actions.target);
    const first = Math.min(...this.batches.map((batch) => batch.first));
    const checks = checksOn(this.column, actions.target)
      .filter((check) => check.dependsOn.filter((id) => id.startsWith("column:")).length === 1)
      .map(({ definition }) => definition.replace(/^CHECK |( NO INHERIT| NOT ENFORCED)+$/g, ""))
      .map(
        (test) =>
          `(SELECT ${test} FROM (SELECT found.value::${this.column.type} AS ${this.column.column}) candidate) IS NOT FALSE`,
      );
    const isFree = `NOT EXISTS (SELECT FROM ${WORK} o WHERE o.col = ${this.number} AND o.value = found.value)`;
    const check = [...checks, ...(isUnique(this.column, actions.target) ? [isFree] : []), "true"].join(" AND ");
    return [
      ...this.written(options.fills[this.column.name], wantsValue, is("fill")),
      ...(byDefault
        ? [{ ...this.candidate(byDefault, `${wantsValue} AND ${isFillable}`, "fill"), meansNull: "true" }]
        : []),
      { when: String(!this.required), origin: is("fill"), meansNull: "true", run: (use) => use("NULL::text") },
      ...neutralsOf(this.column, actions.target, `(w.rid - ${first - 1})`).map((value) => ({
        ...this.candidate(value, isFillable, "neutral"),
        check,
      })),
    ];
  }

  /** A source that is passed over if PostgreSQL refuses it. */
  private candidate(value: string, when: string, origin: ValueOrigin): Source {
    // The expression is evaluated once a row, although the text of it names the value twice.
    const text = `(SELECT ${textOf("value", this.type)} FROM (SELECT (${value})::${this.column.type} AS value, w.rid OFFSET 0) typed)`;
    const direct =
      this.type.base === null || this.type.base === "bpchar"
        ? text
        : textOf(`(${value})::${this.column.type}`, this.type);
    return {
      when,
      origin: is(origin),
      run: async (use) => (await attempt(this.stage.session, () => use(direct))).result ?? 0,
    };
  }

  /** An expression that a person wrote, which may use the row's other columns. */
  private written(expression: string | undefined, when: string, origin: string): Source[] {
    if (expression === undefined) return [];
    const alias = `"${nameParts(this.column.table).at(-1)?.replaceAll('"', '""')}"`;
    return this.batches.map((batch) => {
      const cells = batch.columns.map(
        ({ column, type }, at) => `r.cells[${at + 1}]::${type.base ?? "text"} AS ${column}`,
      );
      const typed = `SELECT (\n${expression}\n)::${this.column.type} AS value FROM (SELECT ${cells.join(", ")}) ${alias} OFFSET 0`;
      const text = `(SELECT ${textOf("value", this.type)} FROM (${typed}) typed)`;
      return {
        when: `${when} AND ${within([batch], "w.rid")}`,
        origin,
        meansNull: "true",
        run: async (use) => {
          const { result, refusal } = await attempt(this.stage.session, () =>
            use(text, `JOIN ${ROWS} r ON r.rid = w.rid`),
          );
          if (!refusal) return result;
          throw new UserError(
            "usage",
            `The expression for ${shortName(this.column.name)}, ${expression}, failed: ${refusal.message}`,
            {
              cure: `Give an SQL expression of type ${this.column.type}. Text goes in single quotes.`,
            },
          );
        },
      };
    });
  }
}
