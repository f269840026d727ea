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

/** Any DDL writes a new version of a catalog row, and a version is known by its transaction and its place. */
const VERSION_HASH = "hashtidextended(ctid, tableoid::bigint << 32 | xmin::text::bigint)";

function sumOver(catalogs: Readonly<Record<string, string>>): string {
  const sums = Object.entries(catalogs).map(
    ([catalog, condition]) =>
      `coalesce((SELECT sum(${VERSION_HASH}) FROM pg_catalog.${catalog} WHERE ${condition}), 0)`,
  );
  return `(${sums.join(" + ")})`;
}

function fingerprintSql({ version }: Session): string {
  const shared = `(SELECT sum(hashtextextended(fact, 0)) FROM (${VIEWS}) facts(fact))`;
  return `(${sumOver({ ...CATALOGS, ...(version >= 15 && { pg_publication_namespace: "true" }) })} + ${shared})::text`;
}

/** A number that changes whenever the schema may have, at a fraction of the cost of reading it. */
export async function catalogFingerprint(session: Session): Promise<string> {
  return (await session.row<{ whole: string }>(`SELECT ${fingerprintSql(session)} AS whole`)).whole;
}

export interface Fingerprinted {
  readonly fingerprint: string;
  /** Which transactions of the server had ended when it was taken. */
  readonly ended?: string;
}

const ENDED = "pg_catalog.pg_current_snapshot()::text AS ended";

/** Runs `first` in the same request, so that the server goes on while this process is busy. */
export async function fingerprintAfter(session: Session, first: string): Promise<Fingerprinted> {
  const sql = `${first}; SELECT ${fingerprintSql(session)} AS fingerprint, ${ENDED}`;
  const [row] = await session.lastRows<Fingerprinted>(sql);
  if (!row) throw new Error("The fingerprint's query gave no row.");
  return row;
}

/** Call it before the session has written. Where no transaction has ended since, the sums need not be taken again. */
export async function stillHolds(session: Session, { fingerprint, ended }: Fingerprinted): Promise<boolean> {
  if (ended === (await session.row<{ ended: string }>(`SELECT ${ENDED}`)).ended) return true;
  return (await catalogFingerprint(session)) === fingerprint;
}

const IS_OWN = "= ANY (ARRAY(TABLE own))";
const IN_FAMILY = "= ANY (ARRAY(TABLE family))";

/** The relations named `$1`, and those that are read with them or not at all: TOAST tables, identities' sequences and indexes. */
const RELATIONS = `
  WITH own AS (SELECT to_regclass(name)::oid FROM unnest($1::text[]) name WHERE to_regclass(name) IS NOT NULL),
    stores AS (
      TABLE own UNION SELECT objid FROM pg_catalog.pg_depend
      WHERE refclassid = 'pg_catalog.pg_class'::regclass AND refobjid ${IS_OWN} AND classid = refclassid AND deptype = 'i'),
    family AS (TABLE stores UNION SELECT indexrelid FROM pg_catalog.pg_index WHERE indrelid = ANY (ARRAY(TABLE stores)))`;

/** The rows of `CATALOGS` that bear on those relations alone. A row that is missing here costs time, and no more. */
const ROWS_OF_RELATIONS: Readonly<Record<string, string>> = {
  pg_class: `oid ${IN_FAMILY}`,
  pg_attribute: `attnum > 0 AND attrelid ${IN_FAMILY}`,
  pg_attrdef: `adrelid ${IS_OWN}`,
  pg_index: `indexrelid ${IN_FAMILY}`,
  pg_sequence: `seqrelid ${IN_FAMILY}`,
  pg_constraint: `conrelid ${IS_OWN}`,
  pg_type: `oid IN (SELECT unnest(ARRAY[oid, typarray]) FROM pg_catalog.pg_type WHERE typrelid ${IS_OWN})`,
  pg_description: `classoid = 'pg_catalog.pg_class'::regclass AND objoid ${IN_FAMILY}`,
  pg_depend: `classid = 'pg_catalog.pg_class'::regclass AND deptype = 'a'
    AND objid IN (SELECT seqrelid FROM pg_catalog.pg_sequence WHERE seqrelid ${IS_OWN})`,
  pg_policy: `polrelid ${IS_OWN}`,
  pg_rewrite: `ev_class ${IS_OWN}`,
  pg_trigger: `tgrelid ${IS_OWN} OR tgisinternal AND tgconstrrelid ${IS_OWN}`,
};

/** The fingerprint is a sum. This is what some relations add to it. */
export async function fingerprintShare(session: Session, relations: readonly string[]): Promise<bigint> {
  const sql = `${RELATIONS} SELECT ${sumOver(ROWS_OF_RELATIONS)}::text AS share`;
  return BigInt((await session.row<{ share: string }>(sql, [relations])).share);
}

/** The fingerprint and that share of it, from one snapshot. */
export async function fingerprintWithShare(
  session: Session,
  relations: readonly string[],
): Promise<{ whole: string; share: bigint }> {
  const sql = `${RELATIONS} SELECT ${fingerprintSql(session)} AS whole, ${sumOver(ROWS_OF_RELATIONS)}::text AS share`;
  const { whole, share } = await session.row<{ whole: string; share: string }>(sql, [relations]);
  return { whole, share: BigInt(share) };
}

/** The OIDs of those relations, and of the others that are read with them. */
export async function familyOids(session: Session, relations: readonly string[]): Promise<number[]> {
  return (await session.rows<{ oid: number }>(`${RELATIONS} SELECT * FROM family f(oid)`, [relations])).map(
    ({ oid }) => oid,
  );
}
