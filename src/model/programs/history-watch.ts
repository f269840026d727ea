// A tool notes each migration in its history when that has run. So the history tells where one ends and the next begins.
import { qualified } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import { columnsOf, keyOf, readRows, sameColumn, type TableName } from "../migrations/history-tables";
import type { HistoryFormat } from "../migrations/tool";
import type { Row } from "../migrations/row";
import type { Statement } from "../sql/statement";
import { bodiesOf, bodyOf, findAll } from "../sql/tree";
import type { Work } from "./work";

export class HistoryWatch {
  private readonly seen = new Set<string>();

  constructor(
    private readonly session: Session,
    private readonly format: HistoryFormat,
    /** Unknown until the tool makes it, unless it is given. */
    public table?: Required<TableName>,
  ) {}

  /** Whether a statement concerns the tool's own tables and no others. */
  isBookkeeping({ tree }: Statement): boolean {
    const { table, companions = [] } = this.format;
    const own = [table, ...companions, ...(this.table ? [this.table.name, `${this.table.name}_lock`] : [])];
    const named = relationsOf(tree);
    return named.length > 0 && named.every((name) => own.includes(name));
  }

  /** Call it when a statement has run. Returns the rows that it has added to the history. */
  async after({ step: { statement }, target }: Work): Promise<Row[]> {
    this.table ??= await this.madeBy(statement);
    return target !== undefined && target === this.table?.name ? this.newRows() : [];
  }

  async newRows(): Promise<Row[]> {
    const { session, format } = this;
    const table = this.table && qualified(this.table.schema, this.table.name);
    const [exists] = await session.rows("SELECT WHERE pg_catalog.to_regclass($1) IS NOT NULL", [table]);
    const rows = table && exists ? await readRows(session, table, format) : [];
    const added = rows.filter((row) => !this.seen.has(keyOf(format, row)));
    for (const row of added) this.seen.add(keyOf(format, row));
    return added;
  }

  /** Its name may be any, so it is known by its columns. */
  private async madeBy({ tree }: Statement): Promise<Required<TableName> | undefined> {
    const { relation, tableElts } = bodyOf(tree, "CreateStmt") ?? {};
    const columns = bodiesOf(tableElts, "ColumnDef");
    const usual = columnsOf(this.format);
    const isSame =
      columns.length === usual.length && usual.every((a) => columns.some(({ colname = "" }) => sameColumn(a, colname)));
    if (!relation?.relname || !isSame) return undefined;
    const { home } = await this.session.row<{ home: string }>("SELECT pg_catalog.current_schema() AS home");
    return { schema: relation.schemaname ?? home, name: relation.relname };
  }
}

export function relationsOf(tree: Statement["tree"]): string[] {
  const change = bodyOf(tree, "InsertStmt") ?? bodyOf(tree, "UpdateStmt") ?? bodyOf(tree, "DeleteStmt");
  const definition = bodyOf(tree, "CreateStmt") ?? bodyOf(tree, "AlterTableStmt") ?? bodyOf(tree, "IndexStmt");
  const relations = [(change ?? definition)?.relation, ...findAll(tree, "RangeVar")];
  return relations.flatMap((relation) => relation?.relname ?? []);
}
