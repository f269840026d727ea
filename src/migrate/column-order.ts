// A column that comes back is its table's last, where the migrations have it elsewhere. An INSERT that goes by position
// is therefore given the names that those positions have when the migrations run from the start.
import { UserError } from "../errors";
import { parsed } from "../model/sql/parse";
import { locate, type Statement } from "../model/sql/statement";
import { nameOf, tokensOf } from "../model/sql/tokens";
import { bodiesOf, bodyOf, findAll, offsetOfByte } from "../model/sql/tree";
import { shortName } from "../plan/wording";
import type { Session } from "../postgres/session";
import { sameValue } from "../schema/kind";
import type { ObjectIndex } from "../schema/object-index";
import { columnsOf } from "../shelf/tables";
import { nameOfRelation } from "./journal/reach";
import { readTable, readTables, type Table } from "../rows/tables";
import { fieldsNamed } from "../shelf/fields";

export class ColumnOrder {
  /** For each table that is out of order, by OID: the numbers of its columns as the base has them. */
  private readonly orders = new Map<number, number[]>();

  constructor(private readonly session: Session) {}

  async learn(live: ObjectIndex, base: ObjectIndex): Promise<void> {
    const namesIn = (schema: ObjectIndex, table: string, other: ObjectIndex): string[] =>
      columnsOf(table, schema).flatMap(({ id, column }) => (other.has(id) ? column : []));
    const odd = base
      .ofKind("table")
      .filter(({ name }) => !sameValue(namesIn(base, name, live), namesIn(live, name, base)));
    for (const table of await readTables(
      this.session,
      odd.map(({ name }) => name),
    ))
      this.orders.set(
        table.oid,
        fieldsNamed(table, namesIn(base, table.name, live)).map(({ number }) => number),
      );
  }

  learnFrom(other: ColumnOrder): void {
    for (const [oid, order] of other.orders) this.orders.set(oid, order);
  }

  /** The session must have the migration's search path. */
  async spelledOut(statement: Statement, migration: string): Promise<Statement> {
    const inserts = this.orders.size > 0 ? findAll(statement.tree, "InsertStmt") : [];
    let { text } = statement;
    for (const insert of inserts.sort((a, b) => (b.relation?.location ?? 0) - (a.relation?.location ?? 0))) {
      const select = bodyOf(insert.selectStmt, "SelectStmt");
      const [tuple] = bodiesOf(select?.valuesLists, "List");
      const first = select?.larg ?? select;
      const hasStar = bodiesOf(first?.targetList, "ResTarget").some(({ val }) =>
        bodyOf(bodyOf(val, "ColumnRef")?.fields?.at(-1), "A_Star"),
      );
      const table = await readTable(this.session, nameOfRelation(insert.relation));
      if (hasStar) await this.refuseStar(statement, migration, table);
      const count = (tuple?.items ?? first?.targetList)?.length;
      if (hasStar || !table || !count || insert.cols || !this.orders.has(table.oid)) continue;
      const tokens = tokensOf(text).filter(
        ({ start }) => start >= offsetOfByte(statement.text, insert.relation?.location ?? 0),
      );
      const end = tokens
        .slice(1)
        .find(
          (token, at) =>
            tokens[at]?.text !== "." &&
            (token.text === "(" ||
              (token.kind === "word" && /^(values|select|with|overriding|table)$/.test(nameOf(token) ?? ""))),
        );
      if (end)
        text = `${text.slice(0, end.start)}(${this.columnsOf(table).slice(0, count).join(", ")}) ${text.slice(end.start)}`;
    }
    return text === statement.text ? statement : parsed({ ...statement, text });
  }

  private columnsOf({ oid, fields }: Table): string[] {
    const order = this.orders.get(oid) ?? [];
    const placeOf = (number: number): number =>
      order.includes(number) ? order.indexOf(number) : order.length + number;
    return fields.toSorted((a, b) => placeOf(a.number) - placeOf(b.number)).map(({ column }) => column);
  }

  /** `SELECT *` is right only into a table that has the same columns in the same order. */
  private async refuseStar(statement: Statement, migration: string, target: Table | undefined): Promise<void> {
    const named = findAll(statement.tree, "RangeVar").map(nameOfRelation);
    const sources = (await readTables(this.session, named)).filter(({ oid }) => oid !== target?.oid);
    const names = (table: Table | undefined): string[] | undefined => table?.fields.map(({ column }) => column);
    if (sources.some((source) => sameValue(names(source), names(target)))) return;
    const odd = [...sources, ...(target ? [target] : [])].find(({ oid }) => this.orders.has(oid));
    if (!odd) return;
    const message = `The migration ${migration} copies columns by position, and ${shortName(odd.name)} has its columns in another order than the migrations give them. Nothing was applied.`;
    throw new UserError("cannot-apply", message, {
      cure: "Name the columns in place of the asterisk.",
      location: locate(statement),
    });
  }
}
