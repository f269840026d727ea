import { createHash } from "node:crypto";
import { withCleanUp } from "../errors";
import type { Session } from "../postgres/session";
import { CANONICAL_TEXT_SETTINGS } from "../postgres/settings";
import { FIRST_USER_OID, IS_USER_RELATION, PUBLIC_SCHEMA_OID } from "./catalog-sql";
import { KINDS } from "./kinds";
import { link, type CatalogFacts, type CatalogRow } from "./link";
import { NOT_COMPARED } from "./not-compared";
import type { Schema } from "./schema";

type AnyKind = (typeof KINDS)[number];

const addressIn = (catalog: string, oid: string, column: string): string =>
  `concat_ws(':', ${catalog}, ${oid}, nullif(${column}, 0))`;
const isUsersOrPublic = (oid: string): string => `(${oid} >= ${FIRST_USER_OID} OR ${oid} = ${PUBLIC_SCHEMA_OID})`;

/** The rows of `pg_depend` that start from the relations or their parts, and those that tell whose a type is. */
function dependenciesOf(relations: string): string {
  const dependents = (oids: string): string => `SELECT objid FROM pg_depend WHERE refobjid IN (${oids})`;
  const own = `SELECT unnest(${relations})`;
  return `(deptype = 'e' OR deptype = 'i' AND classid = 'pg_type'::regclass
    OR objid IN (${own} UNION ALL ${dependents(own)} UNION ALL ${dependents(dependents(own))}))`;
}

/** One query, whatever the number of tables. It has a row for each kind, so that one is parsed while the next is made. */
function catalogQuery(version: number, kinds: readonly AnyKind[], only?: readonly number[], withFacts = true): string {
  const relations = only && `'{${only.join()}}'::oid[]`;
  const narrowed = (query: string): string =>
    relations ? query.replaceAll(IS_USER_RELATION, `c.oid = ANY (${relations})`) : query;
  const objects = kinds.map(
    (kind) =>
      `SELECT json_agg(q), NULL, NULL, NULL FROM (SELECT '${kind.kind}' AS kind, * FROM (${narrowed(kind.query(version))}) q) q`,
  );
  if (!withFacts) return `SELECT objects FROM (${objects.join("\nUNION ALL ")}) q(objects, a, b, c)`;
  return `SELECT NULL::json AS objects,
    (SELECT string_agg(concat_ws(' ', ${addressIn("classid", "objid", "objsubid")}, deptype,
                                 ${addressIn("refclassid", "refobjid", "refobjsubid")}), E'\\n')
     FROM pg_depend
     WHERE objid >= ${FIRST_USER_OID} AND ${isUsersOrPublic("refobjid")} AND deptype NOT IN ('P', 'S')
       AND ${relations ? dependenciesOf(relations) : "true"}) AS dependencies,
    (SELECT json_object_agg(${addressIn("classoid", "objoid", "objsubid")}, description)
     FROM pg_description
     WHERE ${isUsersOrPublic("objoid")} AND classoid <> 'pg_largeobject'::regclass) AS comments,
    ${NOT_COMPARED} AS "notCompared"
    UNION ALL ${objects.join("\nUNION ALL ")}`;
}

/** Changes whenever the reader does, so that a stored reading is not taken for a fresh one. */
export const SCHEMA_READER: string = createHash("sha256")
  .update(
    [catalogQuery(0, KINDS), catalogQuery(Infinity, KINDS), KINDS.map(({ sign }) => sign), link.toString()].join(),
  )
  .digest("hex");

interface Answer extends Omit<CatalogFacts, "rows"> {
  readonly objects: readonly CatalogRow[] | null;
  readonly notCompared: readonly string[];
}

async function kindsInUse(session: Session): Promise<AnyKind[]> {
  const signs = [...new Set(KINDS.flatMap(({ sign }) => sign ?? []))];
  const { found } = await session.row<{ found: boolean[] }>(
    `SELECT ARRAY[${signs.map((sign) => `EXISTS (SELECT FROM ${sign})`).join(", ")}] AS found`,
  );
  return KINDS.filter(({ sign }) => sign === undefined || found[signs.indexOf(sign)]);
}

async function answersOf(session: Session, query: () => Promise<string>): Promise<Answer[]> {
  // A parallel plan could give the rows in another order.
  await session.run(`SAVEPOINT reading; ${CANONICAL_TEXT_SETTINGS}; SET LOCAL search_path = ''; SET LOCAL jit = off;
    SET LOCAL max_parallel_workers_per_gather = 0`);
  const answers = await session.rows<Answer>(await query());
  await session.run("ROLLBACK TO reading; RELEASE reading");
  return answers;
}

/** `addresses` is filled with where each object is in the catalog, by its id. */
export type MakeSchema = (addresses?: Map<string, string>) => Schema;

function schemaOf(version: number, [facts, ...ofKinds]: readonly Answer[]): MakeSchema {
  if (!facts) throw new Error("The catalog query gave no rows.");
  const rows = ofKinds.flatMap(({ objects }) => objects ?? []);
  return (addresses) => {
    if (addresses) for (const { kind, name, address } of rows) if (address) addresses.set(`${kind}:${name}`, address);
    return { version, objects: link({ ...facts, rows }), notCompared: facts.notCompared };
  };
}

/** The function that this gives makes the schema, and no longer needs the session. */
export async function fetchCatalog(session: Session, only?: readonly number[]): Promise<MakeSchema> {
  const query = async (): Promise<string> => catalogQuery(session.version, await kindsInUse(session), only);
  return schemaOf(session.version, await answersOf(session, query));
}

/**
 * Reads the schema as the session's open transaction sees it, and leaves the transaction's settings as they were.
 * With `only`, other relations than those are left out, and so is any dependency on them.
 */
export async function readSchemaInTransaction(session: Session, only?: readonly number[]): Promise<Schema> {
  return (await fetchCatalog(session, only))();
}

/** Reads the schema in one snapshot, on a session that has no open transaction. */
export async function readSchema(session: Session): Promise<Schema> {
  return (await fetchSchema(session))();
}

/** The server's part of `readSchema`. The function that it gives does the rest. */
export function fetchSchema(session: Session): Promise<MakeSchema> {
  return inSnapshot(session, () => fetchCatalog(session));
}

/** The same in about half the time, for a database that nothing writes to. Columns alone are nearly half of the work. */
export async function fetchSchemaTogether(session: Session, helper: Session): Promise<MakeSchema> {
  const { version } = session;
  const kinds = await kindsInUse(session);
  const split = kinds.findIndex(({ kind }) => kind === "column") + 1;
  const half = (own: Session, query: string): Promise<Answer[]> =>
    inSnapshot(own, () => answersOf(own, async () => query));
  const halves = await Promise.all([
    half(session, catalogQuery(version, kinds.slice(0, split))),
    half(helper, catalogQuery(version, kinds.slice(split), undefined, false)),
  ]);
  return schemaOf(version, halves.flat());
}

export const BEGIN_SNAPSHOT = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";

async function inSnapshot<T>(session: Session, work: () => Promise<T>): Promise<T> {
  await session.run(BEGIN_SNAPSHOT);
  return withCleanUp(work, () => session.run("ROLLBACK"));
}
