import { createHash } from "node:crypto";
import { withCleanUp } from "../errors";
import type { Session } from "../postgres/session";
import { CANONICAL_TEXT_SETTINGS } from "../postgres/settings";
import { FIRST_USER_OID, PUBLIC_SCHEMA_OID } from "./catalog-sql";
import { KINDS } from "./kinds";
import { link, type CatalogFacts, type CatalogRow } from "./link";
import { NOT_COMPARED } from "./not-compared";
import type { Schema } from "./schema";

const addressIn = (catalog: string, oid: string, column: string): string =>
  `concat_ws(':', ${catalog}, ${oid}, nullif(${column}, 0))`;
const isUsersOrPublic = (oid: string): string => `(${oid} >= ${FIRST_USER_OID} OR ${oid} = ${PUBLIC_SCHEMA_OID})`;

/** One query, whatever the number of tables. */
function catalogQuery(version: number): string {
  const objects = KINDS.map(
    (kind) => `(SELECT json_agg(q) FROM (SELECT '${kind.kind}' AS kind, * FROM (${kind.query(version)}) q) q)`,
  );
  return `SELECT array_to_json(ARRAY[${objects.join(",\n")}]) AS objects,
    (SELECT string_agg(concat_ws(' ', ${addressIn("classid", "objid", "objsubid")}, deptype,
                                 ${addressIn("refclassid", "refobjid", "refobjsubid")}), E'\\n')
     FROM pg_depend
     WHERE objid >= ${FIRST_USER_OID} AND ${isUsersOrPublic("refobjid")} AND deptype NOT IN ('P', 'S')) AS dependencies,
    (SELECT json_object_agg(${addressIn("classoid", "objoid", "objsubid")}, description)
     FROM pg_description
     WHERE ${isUsersOrPublic("objoid")} AND classoid <> 'pg_largeobject'::regclass) AS comments,
    ${NOT_COMPARED} AS "notCompared"`;
}

/** Changes whenever the reader does, so that a stored reading is not taken for a fresh one. */
export const SCHEMA_READER: string = createHash("sha256")
  .update([catalogQuery(0), catalogQuery(Infinity), link.toString()].join())
  .digest("hex");

interface Answer extends Omit<CatalogFacts, "rows"> {
  readonly objects: readonly (readonly CatalogRow[] | null)[];
  readonly notCompared: readonly string[];
}

/** Reads the schema as the session's open transaction sees it, and leaves the transaction's settings as they were. */
export async function readSchemaInTransaction(session: Session): Promise<Schema> {
  await session.run(`SAVEPOINT reading; ${CANONICAL_TEXT_SETTINGS}; SET LOCAL search_path = ''; SET LOCAL jit = off`);
  const { objects, notCompared, ...facts } = await session.row<Answer>(catalogQuery(session.version));
  await session.run("ROLLBACK TO reading; RELEASE reading");
  const rows = objects.flatMap((ofOneKind) => ofOneKind ?? []);
  return { version: session.version, objects: link({ rows, ...facts }), notCompared };
}

/** Reads the schema in one snapshot, on a session that has no open transaction. */
export async function readSchema(session: Session): Promise<Schema> {
  await session.run("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY");
  return withCleanUp(
    () => readSchemaInTransaction(session),
    () => session.run("ROLLBACK"),
  );
}
