import { literal } from "../postgres/quote";
import { sameValue } from "../schema/kind";
import { ColumnWork } from "./column-work";
import { cellOf, PLACED, REFUSED, ROWS, within, WORK, type Batch, type Stage } from "./stage";
import { columnsOf, treeOf } from "./tables";
import { isRequired, typeOf, typesBelow, type Column } from "./value-type";

/** A table that takes staged rows. */
export class Destination {
  readonly work: ColumnWork[] = [];
  private readonly columns: readonly Column[];

  constructor(
    private readonly stage: Stage,
    readonly table: string,
    readonly batches: readonly Batch[],
  ) {
    this.columns = columnsOf(table, stage.job.actions.target).filter((column) => !column.generated);
  }

  async prepare(): Promise<void> {
    const slots = (await this.stage.slotsOf(this.batches)).filter((slot) => !slot.isKept);
    for (const column of this.columns) {
      const own = slots.filter((slot) => slot.column === column.column);
      if (own.length === 0 && (await this.goesInAsItIs(column))) continue;
      const work = new ColumnWork(this.stage, column, this.batches);
      await work.prepare(own);
      this.work.push(work);
    }
    if (this.work.length > 0) await this.stage.session.run(`ANALYZE ${WORK} (col, rid, origin)`);
  }

  /** Puts in every row that is not in yet and fits. The table's real constraints are the judge. */
  async load(): Promise<void> {
    do {
      for (const work of this.work) {
        await work.settle();
        await this.stage.session.run(`
          INSERT INTO ${REFUSED} SELECT rid, NULL, ${work.refusal}, true
          FROM ${WORK} w WHERE col = ${work.number} AND origin IS NULL ON CONFLICT DO NOTHING`);
      }
      for (const batch of this.batches) await this.stage.session.run(`DO ${literal(this.insertion(batch))}`);
    } while (await this.reconsider());
  }

  /**
   * Gives refused rows another try, with other values in place of those that were restored or filled.
   * A row that has only its own values in the refusing rule's columns is refused for good.
   */
  async reconsider(): Promise<boolean> {
    const { session } = this.stage;
    const isOpen = `${within(this.batches, "refused.rid")} AND NOT is_final`;
    const rules = await session.rows<{ relation: string | null; rule: string | null }>(
      `SELECT DISTINCT relation, rule FROM ${REFUSED} refused WHERE ${isOpen}`,
    );
    let retried = 0;
    for (const { relation, rule } of rules) {
      const blamed = this.work.filter((work) => this.involves(relation, rule, work.column)).map((work) => work.number);
      retried += await session.run(`
        WITH reopened AS (
          UPDATE ${WORK} w SET origin = NULL, value = NULL FROM ${REFUSED} refused
          WHERE w.col = ANY ('{${blamed.join()}}') AND w.rid = refused.rid AND w.origin NOT IN ('own', 'stand-in') AND ${isOpen}
            AND (relation, rule) IS NOT DISTINCT FROM (${literal(relation)}, ${literal(rule)}) RETURNING w.rid)
        DELETE FROM ${REFUSED} WHERE rid IN (SELECT rid FROM reopened)`);
    }
    if (rules.length > 0) await session.run(`UPDATE ${REFUSED} refused SET is_final = true WHERE ${isOpen}`);
    return retried > 0;
  }

  private involves(relation: string | null, rule: string | null, column: Column): boolean {
    const { target } = this.stage.job.actions;
    const table = relation ?? this.table;
    const constraint = target
      .partsOf(`table:${table}`)
      .find((part) => rule !== null && part.name.endsWith(`.${rule}`) && part.kind !== "column");
    if (constraint) {
      const used = constraint.dependsOn.flatMap((id) => [id, ...(target.get(id)?.dependsOn ?? [])]);
      return used.includes(`column:${table}.${column.column}`);
    }
    const keys = treeOf(this.table, target).flatMap((name) => target.find("table", name)?.keyColumns ?? []);
    return relation !== null && keys.length > 0 ? keys.includes(column.column) : true;
  }

  private async goesInAsItIs(column: Column): Promise<boolean> {
    const { actions, options } = this.stage.job;
    const type = typeOf(column, actions.target);
    const hasSameType = (batch: Batch): boolean =>
      batch.columns.some((own) => own.column === column.column && sameValue(own.type, type)) &&
      (batch.entry
        ? type.base === type.name
        : !typesBelow(column, actions.target).some(({ id }) => actions.all.has(id)));
    if (column.name in options.using || !this.batches.every(hasSameType)) return false;
    if (!isRequired(column, actions.target)) return true;
    const nulls = this.batches
      .filter((batch) => batch.entry || !actions.live.find("column", `${batch.table}.${column.column}`)?.notNull)
      .map((batch) => `${within([batch])} AND ${cellOf(batch, column.column)} IS NULL`);
    return (
      nulls.length === 0 ||
      (await this.stage.session.rows(`SELECT FROM ${ROWS} WHERE ${nulls.join(" OR ")} LIMIT 1`)).length === 0
    );
  }

  /**
   * Inserts as many rows at once as go in: the range shrinks after a refusal and grows after a success.
   * RETURNING gives the rows in the order in which they went in, which ties each to its number.
   */
  private insertion(batch: Batch): string {
    const workOf = (column: Column): ColumnWork | undefined => this.work.find((work) => work.column === column);
    const texts = this.columns.map((column, at) => {
      const work = workOf(column);
      return `, ${work ? `w${work.number}.value` : `r.${cellOf(batch, column.column)}`} AS c${at}`;
    });
    const inRange = (alias: string): string =>
      `${alias}.rid >= lockstep_from AND ${alias}.rid < lockstep_from + lockstep_size`;
    const joins = this.work.map(
      ({ number: n }) => `JOIN ${WORK} w${n} ON w${n}.col = ${n} AND w${n}.rid = r.rid AND ${inRange(`w${n}`)}`,
    );
    const isWaiting = [PLACED, REFUSED].map(
      (done) => `NOT EXISTS (SELECT FROM ${done} d WHERE d.rid = r.rid AND ${inRange("d")})`,
    );
    const names = this.columns.length > 0 ? `(${this.columns.map(({ column }) => column).join(", ")})` : "";
    return `
      DECLARE lockstep_from bigint := ${batch.first}; lockstep_size bigint := ${batch.last - batch.first + 1};
        lockstep_schema text; lockstep_table text; lockstep_rule text;
      BEGIN WHILE lockstep_from <= ${batch.last} LOOP
        lockstep_size := least(lockstep_size, ${batch.last + 1} - lockstep_from);
        BEGIN
          WITH waiting AS MATERIALIZED (
            SELECT r.rid, row_number() OVER (ORDER BY r.rid) AS n${texts.join("")} FROM ${ROWS} r ${joins.join(" ")}
            WHERE ${inRange("r")} AND ${isWaiting.join(" AND ")} ORDER BY r.rid
          ), inserted AS (
            INSERT INTO ${this.table} ${names} OVERRIDING SYSTEM VALUE
            SELECT ${this.columns.map((column, at) => `c${at}::${column.type}`).join(", ")} FROM waiting
            RETURNING tableoid AS relation, ctid AS place)
          INSERT INTO ${PLACED} SELECT rid, relation, place
          FROM waiting FULL JOIN (SELECT row_number() OVER () AS n, * FROM inserted) numbered USING (n);
          lockstep_from := lockstep_from + lockstep_size;
          lockstep_size := lockstep_size * 2;
        EXCEPTION WHEN integrity_constraint_violation OR data_exception OR plpgsql_error OR program_limit_exceeded THEN
          IF lockstep_size = 1 THEN
            GET STACKED DIAGNOSTICS lockstep_schema = SCHEMA_NAME, lockstep_table = TABLE_NAME, lockstep_rule = CONSTRAINT_NAME;
            INSERT INTO ${REFUSED} VALUES (lockstep_from, quote_ident(lockstep_schema) || '.' || quote_ident(nullif(lockstep_table, '')),
              quote_ident(nullif(lockstep_rule, '')), SQLERRM);
            lockstep_from := lockstep_from + 1;
          END IF;
          lockstep_size := greatest(1, lockstep_size / 4);
        END;
      END LOOP; END`;
  }
}
