// Finds which rows of the three sides are one row. A key says so only where no sequence or chance has given it.
import type { Session } from "../../postgres/session";
import type { ForeignKey } from "../foreign-keys";
import { seeingRowsOf } from "../image";
import type { Field } from "../tables";
import { arrayOf, cellOf, fieldsNamed, ownRows } from "../../shelf/fields";
import {
  cellAt,
  cellsAt,
  cellsOfImage,
  isNumbered,
  keepsKey,
  keyOf,
  MERGED,
  ROWS,
  sharedFields,
  type Side,
  type Sides,
} from "./sides";

type Pair = readonly [first: Side, second: Side];

export class Matcher {
  constructor(
    private readonly session: Session,
    private readonly sides: Sides,
    /** The table's own. */
    private readonly foreignKeys: readonly ForeignKey[],
  ) {}

  /** Moves the rows from ROWS to MERGED, each beside its counterparts. */
  async run(): Promise<void> {
    const { session, sides } = this;
    const { table, handed, today } = sides;
    await this.markOrigins();
    await session.run(`UPDATE ${ROWS} SET grp = id; ANALYZE ${ROWS} (id, side, grp, mate, is_base)`);
    await this.match(["old", "new"], "true");
    await this.match(["old", "left"], "true");
    // The user may have added on the branch just what the migration now makes of a new row.
    await this.match(["new", "left"], "grp = id AND NOT is_base");
    const of = (side: Side, value: string): string => `min(${value}) FILTER (WHERE side = '${side}')`;
    const own = (side: Side): string => of(side, "coalesce(own, cells)");
    await session.run(`
      INSERT INTO ${MERGED} (relation, id, lft, old, new, left_own, old_own, raw, part, place, origin)
      SELECT ${table.oid}, grp, ${of("left", "cells")}, ${of("old", "cells")}, ${of("new", "cells")},
        ${own("left")}, ${own("old")}, ${own("new")}, ${of("new", "part")}, ${of("new", "place")}, min(origin)
      FROM ${ROWS} GROUP BY grp ORDER BY grp; ANALYZE ${MERGED} (relation, id, stays)`);
    if (!handed || !today || !keepsKey(sides)) return;
    for (const [name, placed] of [
      ["handed", handed],
      ["today", today],
    ] as const)
      await session.run(`UPDATE ${MERGED} m SET ${name} = b.cells FROM (${await cellsOfImage(session, placed)} OFFSET 0) b
        WHERE m.relation = ${table.oid} AND m.origin = ${keyOf(table, "b.cells")}::text`);
  }

  /** A row that was there before the migrations has the key that it had then as its origin. */
  private async markOrigins(): Promise<void> {
    const { session, sides } = this;
    const { table, handed, today } = sides;
    const key = keyOf(table, "(coalesce(r.own, r.cells))");
    if (handed && today && keepsKey(sides)) {
      for (const [names, placed] of [
        ["'left', 'old'", handed],
        ["'new'", today],
      ] as const)
        await session.run(`UPDATE ${ROWS} r SET origin = ${key}::text, is_base = true
          FROM (${await cellsOfImage(session, placed)} OFFSET 0) b WHERE r.side IN (${names}) AND ${key} = ${keyOf(table, "b.cells")}`);
      return;
    }
    for (const [side, query] of Object.entries(sides.origins))
      await session.run(
        `UPDATE ${ROWS} r SET origin = o.origin FROM (${await query()}) o WHERE r.side = '${side}' AND ${key} = o.key`,
      );
  }

  /** From the surest sign to the least sure. The second side's rows join the groups of the first. */
  private async match(pair: Pair, isEligible: string): Promise<void> {
    const { session, sides } = this;
    const { table } = sides;
    const isFree = `side IN ('${pair.join("', '")}') AND mate IS NULL AND ${isEligible}`;
    const key = fieldsNamed(table, table.key);
    const by = (fields: readonly Field[]): string =>
      arrayOf(
        cellsAt(
          table,
          fields.map(({ column }) => column),
          "cells",
        ),
      );
    const shared = sharedFields(sides);
    const hasKey = key.length > 0 && key.every((field) => shared.includes(field));
    const isLoose = `${isFree} AND NOT is_base`;

    await this.pairBy("origin", `${isFree} AND origin IS NOT NULL`, pair);
    if (await this.hasBoth(isLoose)) {
      const drawn = key.filter(
        (field) => !this.isReference(field) && (field.source !== null || field.type.base === "uuid"),
      );
      const byKey = hasKey && !drawn.some(isNumbered) ? await this.pairBy(by(key), isLoose, pair) : 0;
      // A program may draw keys that have no default. No two runs then share one.
      const isDrawn = (field: Field): boolean => drawn.includes(field) || (byKey === 0 && !this.isReference(field));
      const values = shared.filter((field) => !key.includes(field) || !isDrawn(field));
      const isNatural = hasKey && !key.some(isDrawn);
      if (!isNatural) await this.matchByValues(pair, isLoose, { whole: by(shared), values, by });
    }
    await session.run(`
      UPDATE ${ROWS} r SET grp = first.grp FROM ${ROWS} first WHERE r.side = '${pair[1]}' AND first.id = r.mate;
      UPDATE ${ROWS} SET mate = NULL WHERE mate IS NOT NULL`);
  }

  private async matchByValues(
    pair: Pair,
    isFree: string,
    { whole, values, by }: { whole: string; values: readonly Field[]; by: (fields: readonly Field[]) => string },
  ): Promise<void> {
    let exact = await this.pairBy(whole, isFree, pair);
    if (values.length === 0) return;
    exact += await this.pairBy(by(values), isFree, pair);
    if (!(await this.hasBoth(isFree))) return;
    const unshared = await this.unsharedAmong(values, isFree);
    // Where several rows are left and none has agreed in all, a column in which none agree is hardly an edit.
    const isSweeping = exact === 0 && (await this.hasBoth(isFree, 2));
    const mayVary = ({ source, type }: Field): boolean =>
      isSweeping || source?.includes("(") === true || /^(uuid|timestamp)/.test(type.base ?? "");
    const isChance = (field: Field): boolean => unshared.includes(field) && !this.isReference(field) && mayVary(field);
    const steady = values.filter((field) => !isChance(field));
    if (steady.length > 0 && steady.length < values.length) await this.pairBy(by(steady), isFree, pair);
    await this.pairBySimilarity(pair, isFree, steady);
  }

  private isReference({ column }: Field): boolean {
    return this.foreignKeys.some(({ columns }) => columns.includes(column));
  }

  private async hasBoth(isFree: string, atLeast = 1): Promise<boolean> {
    const sides = `SELECT FROM ${ROWS} WHERE ${isFree} GROUP BY side HAVING count(*) >= ${atLeast}`;
    return (await this.session.rows(sides)).length === 2;
  }

  /** Pairs rows with equal signatures, the first with the first. Returns the number of rows that have found a mate. */
  private pairBy(signature: string, isFree: string, [first, second]: Pair): Promise<number> {
    return this.setMates(`
      WITH ranked AS MATERIALIZED (SELECT id, side, ${signature} AS signature, row_number() OVER (PARTITION BY side, ${signature} ORDER BY id) AS nth
        FROM ${ROWS} WHERE ${isFree})
      SELECT a.id AS first, b.id AS second FROM ranked a JOIN ranked b USING (signature, nth)
      WHERE a.side = '${first}' AND b.side = '${second}'`);
  }

  private setMates(pairs: string): Promise<number> {
    return this.session.run(`UPDATE ${ROWS} r SET mate = m.other
      FROM (SELECT unnest(ARRAY[first, second]) AS id, unnest(ARRAY[second, first]) AS other FROM (${pairs}) p) m WHERE r.id = m.id`);
  }

  /** The fields in which no value is on both sides. */
  private async unsharedAmong(fields: readonly Field[], isFree: string): Promise<Field[]> {
    const { session, sides } = this;
    const rows = await session.rows<{
      at: number;
    }>(`SELECT DISTINCT at::int FROM ${ROWS}, unnest(cells) WITH ORDINALITY c(cell, at)
      WHERE ${isFree} GROUP BY at, cell HAVING min(side) <> max(side)`);
    return fields.filter(({ column }) => !rows.some(({ at }) => at === cellAt(sides.table, column)));
  }

  /** An edited row is known by a value that no other row has, where the two rows prefer each other to all others. */
  private async pairBySimilarity([first, second]: Pair, isFree: string, fields: readonly Field[]): Promise<void> {
    const { table } = this.sides;
    const telling = table.key.length > 0 ? await this.distinguishing(fields) : fields;
    if (telling.length === 0) return;
    const places = telling.map(({ column }) => cellAt(table, column));
    const count = (side: Side): string => `count(*) FILTER (WHERE side = '${side}')`;
    const only = (side: Side): string => `min(id) FILTER (WHERE side = '${side}')`;
    const isBest = (row: string): string =>
      `count(*) OVER (PARTITION BY ${row} ORDER BY votes DESC RANGE UNBOUNDED PRECEDING) = 1`;
    await this.setMates(`
      SELECT first, second FROM (SELECT first, second, ${isBest("first")} AND ${isBest("second")} AS is_best FROM (
        SELECT first, second, count(*) AS votes FROM (
          SELECT ${only(first)} AS first, ${only(second)} AS second FROM ${ROWS}, unnest('{${places.join()}}'::int[]) at
          WHERE ${isFree} AND cells[at] IS NOT NULL GROUP BY at, cells[at] HAVING ${count(first)} = 1 AND ${count(second)} = 1) alike
        GROUP BY first, second) voted) judged WHERE is_best`);
  }

  /** The fields in which no two rows of the table have the same value. */
  private async distinguishing(fields: readonly Field[]): Promise<Field[]> {
    const { session, sides } = this;
    if (fields.length === 0) return [];
    const tests = fields.map((field) => `count(DISTINCT ${cellOf(field)} COLLATE "C") = count(${cellOf(field)})`);
    const { isDistinct } = await seeingRowsOf(session, [sides.table], () =>
      session.row<{ isDistinct: boolean[] }>(
        `SELECT ARRAY[${tests.join(", ")}] AS "isDistinct" FROM ${ownRows(sides.table)} t`,
      ),
    );
    return fields.filter((_, at) => isDistinct[at]);
  }
}
