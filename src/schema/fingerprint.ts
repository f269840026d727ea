import type { Session } from "../postgres/session";
import { FIRST_USER_OID } from "./catalog-sql";

const IS_TEMPORARY = "(SELECT oid FROM pg_catalog.pg_class WHERE relpersistence = 't')";
const IN_LASTING_SCHEMA = "NOT IN (SELECT oid FROM pg_catalog.pg_namespace WHERE nspname ~ '^pg_(toast_)?temp_')";
const lastingPart = (relation: string): string =>
  `${relation} >= ${FIRST_USER_OID} AND ${relation} NOT IN ${IS_TEMPORARY}`;

/** Every catalog that the reader uses, with the rows of it that count. Temporary tables are no part of a schema. */
const CATALOGS: Readonly<Record<string, string>> = {
  pg_class: `oid >= ${FIRST_USER_OID} AND relpersistence <> 't'`,
  pg_attribute: `attnum > 0 AND ${lastingPart("attrelid")}`,
  pg_attrdef: lastingPart("adrelid"),
  pg_index: lastingPart("indrelid"),
  pg_sequence: lastingPart("seqrelid"),
  pg_constraint: `connamespace ${IN_LASTING_SCHEMA}`,
  pg_type: `oid >= ${FIRST_USER_OID} AND typnamespace ${IN_LASTING_SCHEMA}`,
  pg_proc: `oid >= ${FIRST_USER_OID} AND pronamespace ${IN_LASTING_SCHEMA}`,
  pg_namespace: `oid ${IN_LASTING_SCHEMA}`,
  pg_description: "classoid <> 'pg_catalog.pg_largeobject'::regclass",
  // OWNED BY and an extension's members are recorded nowhere else.
  pg_depend: `objid >= ${FIRST_USER_OID} AND (deptype = 'e' OR deptype = 'a' AND objid IN (
    SELECT seqrelid FROM pg_catalog.pg_sequence WHERE seqrelid NOT IN ${IS_TEMPORARY}))`,
  ...Object.fromEntries(
    `aggregate am amop amproc cast collation conversion default_acl enum event_trigger extension foreign_data_wrapper
     foreign_server foreign_table inherits language opclass operator opfamily partitioned_table policy publication
     publication_rel range rewrite seclabel statistic_ext transform trigger ts_config ts_config_map ts_dict ts_parser
     ts_template`
      .split(/\s+/)
      .map((name) => [`pg_${name}`, "true"]),
  ),
};

/** Shared or guarded catalogs, whose row versions cannot be read. */
const VIEWS = `SELECT oid || rolname::text FROM pg_catalog.pg_roles
  UNION ALL SELECT oid || spcname::text FROM pg_catalog.pg_tablespace
  UNION ALL SELECT subname::text FROM pg_catalog.pg_subscription
  UNION ALL SELECT m::text FROM pg_catalog.pg_user_mappings m
  UNION ALL SELECT concat(oid, current_user, pg_catalog.pg_postmaster_start_time() - 'epoch')
    FROM pg_catalog.pg_database WHERE datname = current_database()`;

/**
 * A short text that changes whenever the schema may have, at a fraction of the cost of reading it.
 * Any DDL writes a new version of a catalog row, and a version is known by its transaction and its place.
 */
export async function catalogFingerprint(session: Session): Promise<string> {
  const catalogs = Object.entries({ ...CATALOGS, ...(session.version >= 15 && { pg_publication_namespace: "true" }) });
  const sums = catalogs.map(
    ([catalog, condition]) =>
      `(SELECT sum(hashtidextended(ctid, xmin::text::bigint)) FROM pg_catalog.${catalog} WHERE ${condition})`,
  );
  const { fingerprint } = await session.row<{ fingerprint: string }>(
    `SELECT encode(sha256(convert_to(concat(ARRAY[${sums.join(", ")}], ARRAY(${VIEWS} ORDER BY 1)), 'UTF8')), 'hex') AS fingerprint`,
  );
  return fingerprint;
}
