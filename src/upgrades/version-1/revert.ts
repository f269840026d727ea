import type { Session } from "../../postgres/session";
import { attempt } from "../../postgres/savepoint";
import type { ObjectIndex } from "../../schema/object-index";
import { storedRows } from "../../shelf/stored-rows";
import { quietly } from "../../shelf/quiet";
import { foreignKeysAround, rowsIn, treeOf } from "../../shelf/tables";
import { textOf, typeOf, type Column } from "../../shelf/value-type";
import { arrayOf } from "../../shelf/fields";
import type { TablePatch } from "./patch";

/**
 * Takes back what data statements did, and returns the patches of which every row went back. Work done since wins: an
 * edited value stays edited, and an added row stays once it is edited or referred to.
 *
 * The foreign keys that `schema` has around the tables must be out of the way.
 */
export async function revert(
  session: Session,
  patches: readonly TablePatch[],
  schema: ObjectIndex,
): Promise<TablePatch[]> {
  const tables: Reverter[] = [];
  for (const patch of patches) tables.push(new Reverter(session, patch, await storedRows(session, patch, "s"), schema));
  await quietly(
    session,
    patches.flatMap(({ table }) => treeOf(table, schema)),
    async () => {
      for (const table of tables) await table.restoreValues();
      // Added rows may refer to each other, and then leave from the last in the chain to the first.
      for (let left = true; left;) {
        left = false;
        for (const table of tables) left = (await table.removeAdded()) > 0 || left;
      }
      for (const table of tables) await table.restoreRemoved();
    },
  );
  return tables.filter((table) => table.isComplete).map(({ patch }) => patch);
}

class Reverter {
  private done = 0;
  private readonly columns: readonly Column[];
  private readonly changes: string;
  private readonly rows: string;
  private readonly cells: readonly string[];

  constructor(
    private readonly session: Session,
    readonly patch: TablePatch,
    stored: string,
    private readonly schema: ObjectIndex,
  ) {
    this.columns = patch.columns.flatMap((name) => schema.find("column", `${patch.table}.${name}`) ?? []);
    this.changes = `(SELECT f0::text[] AS old, f1::text[] AS new FROM ${stored} OFFSET 0) p`;
    this.rows = `${rowsIn(patch.table, schema)} t`;
    this.cells = this.columns.map((column) => textOf(`t.${column.column}`, typeOf(column, schema)));
  }

  get isComplete(): boolean {
    return this.done >= this.patch.rows;
  }

  async restoreValues(): Promise<void> {
    const { key } = this.patch;
    const parts = this.columns.map((column, at) => {
      const was = `p.old[${at + 1}]`;
      const is = `p.new[${at + 1}]`;
      const isUnedited = `${this.cells[at]} IS NOT DISTINCT FROM ${is}`;
      const value = `CASE WHEN ${isUnedited} THEN ${was}::${column.type} ELSE t.${column.column} END`;
      return {
        isKey: key.includes(column.column),
        isFixed: this.schema.find("identity", column.name) !== undefined,
        matches: `t.${column.column} = ${is}::${column.type}`,
        assignment: `${column.column} = ${value}`,
        isBack: `(${was} IS NOT DISTINCT FROM ${is} OR ${this.cells[at]} IS NOT DISTINCT FROM ${was})`,
      };
    });
    const values = parts.filter(({ isKey, isFixed }) => !isKey && !isFixed);
    if (key.length === 0 || values.length === 0) return;
    await this.count(`
      UPDATE ${this.rows} SET ${values.map(({ assignment }) => assignment).join(", ")} FROM ${this.changes}
      WHERE p.old IS NOT NULL AND ${parts.flatMap(({ isKey, matches }) => (isKey ? matches : [])).join(" AND ")}
      RETURNING ${values.map(({ isBack }) => isBack).join(" AND ")} AS is_back`);
  }

  removeAdded(): Promise<number> {
    const { table } = this.patch;
    const unreferenced = foreignKeysAround([table], this.schema)
      .filter((key) => key.references === table)
      .map((key) => {
        const pairs = key.columns.map((column, at) => `r.${column} = t.${key.referencedColumns[at]}`);
        return ` AND NOT EXISTS (SELECT FROM ${rowsIn(key.table, this.schema)} r WHERE ${pairs.join(" AND ")})`;
      });
    // Without a key there may be equal rows, of which only as many go as were added. They must go only once.
    if (this.patch.key.length === 0 && this.done > 0) return Promise.resolve(0);
    return this.count(`
      DELETE FROM ${this.rows} USING (
        SELECT tableoid AS relation, ctid AS place, ${arrayOf(this.cells)} AS cells,
          row_number() OVER (PARTITION BY ${arrayOf(this.cells)}) AS nth FROM ${this.rows}) twin
        JOIN (SELECT p.new AS cells, count(*) AS added FROM ${this.changes} WHERE p.old IS NULL GROUP BY 1) a USING (cells)
      WHERE t.tableoid = twin.relation AND t.ctid = twin.place AND twin.nth <= a.added${unreferenced.join("")}
      RETURNING true AS is_back`);
  }

  async restoreRemoved(): Promise<void> {
    await this.count(`
      INSERT INTO ${this.patch.table} (${this.columns.map(({ column }) => column).join(", ")}) OVERRIDING SYSTEM VALUE
      SELECT ${this.columns.map(({ type }, at) => `p.old[${at + 1}]::${type}`).join(", ")} FROM ${this.changes}
      WHERE p.new IS NULL ON CONFLICT DO NOTHING RETURNING true AS is_back`);
  }

  /** A change that a constraint refuses counts as not done, which leaves its originals on the shelf. */
  private async count(change: string): Promise<number> {
    const { result } = await attempt(this.session, () =>
      this.session.row<{ count: number }>(`WITH c AS (${change}) SELECT count(*)::int FROM c WHERE is_back`),
    );
    this.done += result?.count ?? 0;
    return result?.count ?? 0;
  }
}
