// A pure migration computes each row from that row alone, and the same way every time. Its journal notes the sums of its
// tables before and after. Where a merge finds both again, it knows the old side without running the migration for it.
import type { ColumnDef, Node, TypeName } from "libpg-query";
import * as v from "valibot";
import { digest } from "../../model/cache";
import type { Step } from "../../model/load/steps";
import { bodiesOf, bodyOf, findAll, stringsOf } from "../../model/sql/tree";
import { ident } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import { Image, summariesOf } from "../../rows/image";
import { readTables, type Table } from "../../rows/tables";
import { fieldOf } from "../../shelf/fields";
import type { Statements } from "../statements";
import type { Event } from "./events";
import { assignmentsOf, nameOfRelation } from "./reach";

export const PureRun = v.object({
  /** The digest of the statements as they were sent. */
  sql: v.string(),
  before: v.array(Image),
  after: v.array(Image),
});
export type PureRun = v.InferOutput<typeof PureRun>;

/** Types whose values do not go by the clock or the time zone: as the parser names them, and as the catalog does. */
const WRITTEN_TYPE = /^(int[248]|float[48]|numeric|text|varchar|bpchar|bool|uuid|jsonb?)$/;
const COLUMN_TYPE = /^(smallint|integer|bigint|real|double|numeric|text|character|boolean|uuid|jsonb?)\b/;

export const digestOfSteps = (steps: readonly Step[]): string => digest(steps.map(({ statement }) => statement.text));

/** Call it just before the steps run. The function that it gives is for just afterwards, and gives undefined if they are not pure. */
export async function watchPureRun(
  session: Session,
  statements: Statements,
  steps: readonly Step[],
): Promise<((events: readonly Event[]) => Promise<PureRun | undefined>) | undefined> {
  const names = tablesRewrittenBy(steps);
  if (!names) return undefined;
  await statements.settings.reset();
  await statements.settings.theirs();
  const tables = await readTables(session, names);
  if (tables.length !== names.length || !tables.every(isOrdinary)) return undefined;
  if (!(await callsOnlyImmutable(session, steps))) return undefined;
  const before = await statements.ownWork(() => summariesOf(session, tables));
  const oids = tables.map(({ oid }) => oid);
  return (events) =>
    statements.ownWork(async () => {
      const now = await readTables(session, oids);
      const hasStayedWithin = events.every((event) => "tableOid" in event && oids.includes(event.tableOid));
      if (!hasStayedWithin || !usesOnlyPlainColumns(steps, now)) return undefined;
      return { sql: digestOfSteps(steps), before, after: await summariesOf(session, now) };
    });
}

/** A sum reads the whole table, which is cheap only beside an UPDATE of all its rows. */
function tablesRewrittenBy(steps: readonly Step[]): string[] | undefined {
  const named = new Set<string>();
  const rewritten = new Set<string>();
  for (const { statement, settings } of steps) {
    const update = bodyOf(statement.tree, "UpdateStmt");
    const change = update ?? bodyOf(statement.tree, "AlterTableStmt") ?? bodyOf(statement.tree, "IndexStmt");
    if (!change || settings.length > 0 || !isPure(statement.tree)) return undefined;
    named.add(nameOfRelation(change.relation));
    if (update && !update.whereClause) rewritten.add(nameOfRelation(update.relation));
  }
  return named.size > 0 && named.size === rewritten.size ? [...named] : undefined;
}

function isPure(tree: Node | undefined): boolean {
  const update = bodyOf(tree, "UpdateStmt");
  if (update?.fromClause || update?.withClause) return false;
  const looksBeyondRow = (["SubLink", "SQLValueFunction", "SetToDefault"] as const).some(
    (tag) => findAll(tree, tag).length > 0,
  );
  const onlyAdds = bodiesOf(bodyOf(tree, "AlterTableStmt")?.cmds, "AlterTableCmd").every(
    ({ subtype, def }) =>
      subtype === "AT_SetNotNull" || (subtype === "AT_AddColumn" && isPlainColumn(bodyOf(def, "ColumnDef"))),
  );
  return !looksBeyondRow && onlyAdds && findAll(tree, "TypeCast").every(({ typeName }) => isPlainType(typeName));
}

function isPlainType(type: TypeName | undefined): boolean {
  return WRITTEN_TYPE.test(stringsOf(type?.names).at(-1) ?? "");
}

function isPlainColumn(column: ColumnDef | undefined): boolean {
  const constraints = bodiesOf(column?.constraints, "Constraint");
  return (
    isPlainType(column?.typeName) &&
    constraints.every(({ contype = "" }) => /^CONSTR_(NULL|NOTNULL|DEFAULT)$/.test(contype))
  );
}

function isOrdinary({ hasCode, inherits, isPartitioned, forcesPolicies, root, oid }: Table): boolean {
  return !hasCode && !inherits && !isPartitioned && !forcesPolicies && root === oid;
}

/** A function of the user's may call itself immutable and be replaced tomorrow. */
async function callsOnlyImmutable(session: Session, steps: readonly Step[]): Promise<boolean> {
  const calls = steps.flatMap(({ statement }) => findAll(statement.tree, "FuncCall"));
  if (calls.length === 0) return true;
  const others = await session.rows(
    `SELECT FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_type t ON t.oid = prorettype
     WHERE proname = ANY ($1) AND (provolatile <> 'i' OR p.oid >= 16384 OR typcategory = 'D')`,
    [calls.flatMap(({ funcname }) => stringsOf(funcname).slice(-1))],
  );
  return others.length === 0;
}

function usesOnlyPlainColumns(steps: readonly Step[], tables: readonly Table[]): boolean {
  const columns = steps.flatMap(({ statement: { tree } }) => [
    ...assignmentsOf(tree).keys(),
    ...findAll(tree, "ColumnRef").map(({ fields }) => ident(stringsOf(fields).at(-1) ?? "")),
  ]);
  return columns.every((column) => {
    const fields = tables.flatMap((table) => fieldOf(table, column) ?? []);
    return fields.length > 0 && fields.every(({ type }) => COLUMN_TYPE.test(type.base ?? ""));
  });
}
