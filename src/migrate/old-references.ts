// Where a migration has replaced a foreign key's columns, a row that was added since has a parent only in the new ones.
// This gives it the same parent in the old ones, before the new ones go.
import type { Transaction } from "../engine/transaction";
import { attempt } from "../postgres/savepoint";
import type { Rename } from "../protocol/review";
import { quietlyIn } from "../rows/store";
import { holdStill, readTable, type Field, type Table } from "../rows/tables";
import { fieldOf, fieldsNamed, hasFields } from "../shelf/fields";
import type { ObjectIndex } from "../schema/object-index";
import type { ObjectOfKind } from "../schema/schema";
import { defaultOf } from "../shelf/neutral";
import { isRequired } from "../shelf/value-type";
import { runDroppingConstraints } from "./drop-obstacles";
import { renamed, splitName } from "./journal/made";

type ForeignKey = ObjectOfKind<"foreign-key">;

interface Link {
  readonly columns: readonly string[];
  readonly targets: readonly string[];
}

const columnsIn = (numbers: string, relation: string): string => `ARRAY(
  SELECT quote_ident(attname) FROM unnest(${numbers}) WITH ORDINALITY k(number, nth)
    JOIN pg_attribute ON (attrelid, attnum) = (${relation}, number) ORDER BY nth)`;
const LINKS = `SELECT DISTINCT ${columnsIn("conkey", "conrelid")} AS columns, ${columnsIn("confkey", "confrelid")} AS targets
  FROM pg_constraint WHERE (conrelid, confrelid) = ($1, $2)`;

const isSame = (a: readonly string[], b: readonly string[]): boolean => a.join() === b.join();

/** Gives the rows that have no value in a serial column the numbers after `last`, which no row has ever had. */
export async function numberNewRows(work: Transaction, table: Table, field: Field, last: string): Promise<void> {
  const { session, report, decisions } = work;
  const { column } = field;
  if (`${table.name}.${column}` in decisions.fills) return;
  const sql = `UPDATE ${table.name} t SET ${column} = n.number FROM (
      SELECT t.tableoid AS relation, t.ctid AS place, row_number() OVER (ORDER BY t.tableoid, t.ctid)
        + (SELECT greatest(max(t.${column}), ${last}) FROM ${table.name} t) AS number
      FROM ${table.name} t WHERE t.${column} IS NULL) n
    WHERE (t.tableoid, t.ctid) = (n.relation, n.place)`;
  const count = await quietlyIn(session, table, () => runDroppingConstraints(session, sql));
  report.say("Filled", count ?? 0, "values", `${table.name}.${column}`);
}

export class OldReferences {
  /** The base's required foreign keys that have not been dealt with. A row may well do without an optional one. */
  private open: Set<ForeignKey> | undefined;

  constructor(
    private readonly work: Transaction,
    private readonly base: ObjectIndex,
  ) {}

  /** For the foreign keys from or to one of `tables`. `renames` lead from the base's names to the present ones. */
  async derive(tables: ReadonlySet<string>, renames: readonly (readonly Rename[])[]): Promise<void> {
    this.open ??= new Set(this.base.ofKind("foreign-key").filter((key) => this.isRequired(key)));
    const now = (name: string): string => renames.reduce(renamed, name);
    for (const key of this.open) {
      if (!tables.has(now(key.table)) && !tables.has(now(key.references))) continue;
      if (await this.deriveFor(key, now)) this.open.delete(key);
    }
  }

  private isRequired({ table, columns, inheritedFrom }: ForeignKey): boolean {
    const own = columns.flatMap((column) => this.base.find("column", `${table}.${column}`) ?? []);
    return !inheritedFrom && own.every((column) => isRequired(column, this.base));
  }

  /** Returns false where the old columns are not back yet. */
  private async deriveFor(key: ForeignKey, now: (name: string) => string): Promise<boolean> {
    const { session, report, decisions } = this.work;
    const linkOf = ({ table, columns, references, referencedColumns }: ForeignKey): Link => ({
      columns: columns.map((column) => splitName(now(`${table}.${column}`))[1]),
      targets: referencedColumns.map((column) => splitName(now(`${references}.${column}`))[1]),
    });
    const old = linkOf(key);
    const child = await readTable(session, now(key.table));
    const parent = await readTable(session, now(key.references));
    if (!child || !parent || !hasFields(child, old.columns) || !hasFields(parent, old.targets)) return false;
    const links = await session.rows<Link>(LINKS, [child.oid, parent.oid]);
    // The new columns may still have the old ones' names.
    if (links.some(({ columns }) => isSame(columns, old.columns))) return false;
    const lacksParent = old.columns.map((column) => `c.${column} IS NULL`).join(" OR ");
    const lacking = `SELECT FROM ${child.name} c WHERE ${lacksParent} LIMIT 1`;
    if (links.length === 0 || (await quietlyIn(session, child, () => session.rows(lacking))).length === 0) return false;
    if (key.columns.some((column) => `${key.table}.${column}` in decisions.fills)) return true;

    const siblings = this.base.partsOfKind(`table:${key.table}`, "foreign-key").map(linkOf);
    const isOfBase = (link: Link): boolean => siblings.some(({ columns }) => isSame(columns, link.columns));
    const hasRivals = siblings.filter(({ targets }) => isSame(targets, old.targets)).length > 1 || links.length > 1;
    await holdStill(session, child);
    await holdStill(session, parent);
    const inBoth = <T>(work: () => Promise<T>): Promise<T> =>
      quietlyIn(session, child, () => (child.oid === parent.oid ? work() : quietlyIn(session, parent, work)));
    await inBoth(async () => {
      // A foreign key of the base's to the same key is another relation, however alike its values.
      const others = links.filter((link) => !isOfBase(link) || !isSame(link.targets, old.targets));
      const successor = await this.successorOf(child, parent, old, others, hasRivals);
      if (!successor) return;
      await this.giveDefaults(key, parent, old);
      const assignments = fieldsNamed(child, old.columns).map(
        ({ column, type }, at) => `${column} = p.${old.targets[at]}::text::${type.name}`,
      );
      const count = await runDroppingConstraints(
        session,
        `UPDATE ${child.name} c SET ${assignments.join(", ")} FROM ${parent.name} p
         WHERE ${joinOf(successor)} AND (${lacksParent}) AND num_nulls(${old.targets.map((target) => `p.${target}`).join(", ")}) = 0`,
      );
      const detail = ", from the parents that their rows have on the branch";
      report.say("Filled", count ?? 0, "values", `${key.table}.${key.columns.at(-1)}`, detail);
    });
    return true;
  }

  /**
   * The foreign key that has taken the old one's place: the one that gives most of the old rows the same parent. With
   * no old rows to tell, it has to be the only one, and to refer to a new key.
   */
  private async successorOf(
    child: Table,
    parent: Table,
    old: Link,
    links: readonly Link[],
    hasRivals: boolean,
  ): Promise<Link | undefined> {
    const agrees = old.columns.map((column, at) => `c.${column}::text = p.${old.targets[at]}::text`).join(" AND ");
    const hasOld = old.columns.map((column) => `c.${column} IS NOT NULL`).join(" AND ");
    const scored: { link: Link; same: number }[] = [];
    for (const link of links) {
      const { same, rows } = await this.work.session.row<{ same: number; rows: number }>(
        `SELECT count(*) FILTER (WHERE ${agrees})::int AS same, count(*)::int AS rows
         FROM ${child.name} c LEFT JOIN ${parent.name} p ON ${joinOf(link)} WHERE ${hasOld}`,
      );
      const isToNewKey = !isSame(link.targets, old.targets);
      // The developer may have given some of the old rows other parents since.
      const isLikely = rows === 0 ? isToNewKey && !hasRivals : isToNewKey ? same * 2 >= rows : same === rows;
      if (isLikely) scored.push({ link, same });
    }
    const [best, second] = scored.toSorted((a, b) => b.same - a.same);
    return best && best.same !== second?.same ? best.link : undefined;
  }

  /** A parent that was added since needs its old key first. A serial one has been numbered, if its sequence's position is known. */
  private async giveDefaults(key: ForeignKey, parent: Table, old: Link): Promise<void> {
    const { session, report, decisions } = this.work;
    for (const [at, name] of key.referencedColumns.entries()) {
      const column = this.base.find("column", `${key.references}.${name}`);
      const field = fieldOf(parent, old.targets[at] ?? "");
      const value = column && !(column.name in decisions.fills) && defaultOf(column, this.base);
      if (!field || !value || value.startsWith("nextval(")) continue;
      const sql = `UPDATE ${parent.name} p SET ${field.column} = ${value} WHERE p.${field.column} IS NULL`;
      const repeated = `SELECT FROM ${parent.name} p GROUP BY ${old.targets.map((target) => `p.${target}`).join(", ")}
        HAVING count(p.${field.column}) > 1 LIMIT 1`;
      await session.run("SAVEPOINT old_key");
      const { result: count = 0 } = await attempt(session, () => session.run(sql));
      const isKey = (await session.rows(repeated)).length === 0;
      await session.run(`${isKey ? "" : "ROLLBACK TO old_key; "}RELEASE old_key`);
      if (isKey) report.say("Filled", count, "values", column.name);
    }
  }
}

function joinOf({ columns, targets }: Link): string {
  return columns.map((column, at) => `c.${column} = p.${targets[at]}`).join(" AND ");
}
