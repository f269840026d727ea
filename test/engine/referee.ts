// Says what a database holds without any of the product's code: through pg_dump where the server has one, and through
// the raw rows of the catalogs where it has not.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { INSTALLED_BIN, query } from "../support/postgres";

export async function schemaOf(url) {
  return INSTALLED_BIN ? dumpOf(url) : catalogOf(url);
}

function dumpOf(url) {
  const dump = execFileSync(join(INSTALLED_BIN, "pg_dump"), ["--schema-only", "--no-owner", url], { encoding: "utf8" });
  // The order of a table's columns is no difference.
  const linesOf = (entry) =>
    entry.split("\n").filter((line) => /\w/.test(line) && !/^(\\|SET default|-- Postgre)/.test(line));
  const entries = dump.split(/^-- Name: /m).slice(1);
  return entries
    .map((entry) =>
      linesOf(entry)
        .map((line) => line.replace(/,$/, ""))
        .sort()
        .join("\n"),
    )
    .sort();
}

const acl = (column, type, owner) =>
  `ARRAY(SELECT unnest(coalesce(${column}, acldefault('${type}', ${owner})))::text ORDER BY 1)`;

/** For each catalog: the columns that are compared as they are, and expressions for those that hold OIDs. */
const CATALOGS = {
  pg_namespace: ["", acl("nspacl", "n", "nspowner")],
  pg_extension: ["", "extnamespace::regnamespace"],
  pg_class: [
    "relkind relpersistence relrowsecurity relforcerowsecurity relispartition",
    `ARRAY(SELECT unnest(reloptions) ORDER BY 1), pg_get_expr(relpartbound, oid), pg_get_partkeydef(oid), reloftype::regtype,
     pg_get_indexdef(oid), CASE WHEN relkind IN ('v', 'm') THEN pg_get_viewdef(oid) END, 
     CASE relkind WHEN 'S' THEN ${acl("relacl", "s", "relowner")} ELSE ${acl("relacl", "r", "relowner")} END,
     CASE WHEN relreplident <> 'i' THEN relreplident ELSE 'd' END, (SELECT t.reloptions FROM pg_class t WHERE t.oid = x.reltoastrelid),
     ARRAY(SELECT inhparent::regclass FROM pg_inherits WHERE inhrelid = oid ORDER BY inhseqno),
     (SELECT (indisvalid, indisclustered, indisreplident) FROM pg_index WHERE indexrelid = oid),
     (SELECT to_jsonb(s) - 'seqrelid' FROM pg_sequence s WHERE seqrelid = oid), (SELECT ftoptions FROM pg_foreign_table WHERE ftrelid = oid),
     (SELECT pg_describe_object(refclassid, refobjid, refobjsubid) FROM pg_depend WHERE relkind = 'S' AND objid = oid AND refobjsubid > 0),
     ARRAY(SELECT (attname, format_type(atttypid, atttypmod), attnotnull, attidentity, attgenerated, attstorage, attcompression,
                   attstattarget, substring(attoptions::text, 'n_distinct[^,}]*'), attfdwoptions, attislocal, attcollation::regcollation, nullif(attacl, '{}'),
                   col_description(attrelid, attnum),
                   (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE (adrelid, adnum) = (attrelid, attnum)))::text
           FROM pg_attribute WHERE attrelid = oid AND attnum > 0 AND NOT attisdropped AND relkind NOT IN ('i', 'I') ORDER BY 1)`,
    "relkind <> 't' AND relnamespace <> 'pg_toast'::regnamespace",
  ],
  pg_type: [
    "typtype typnotnull typdefault typlen",
    `format_type(typbasetype, typtypmod), typcollation::regcollation, ${acl("typacl", "T", "typowner")},
     ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = x.oid ORDER BY enumsortorder),
     (SELECT (rngsubtype::regtype, rngsubdiff) FROM pg_range WHERE rngtypid = oid)`,
    "typarray <> 0 AND typrelid = 0",
  ],
  pg_constraint: [
    "conislocal",
    "pg_get_constraintdef(oid)",
    "(contype <> 'f' OR conparentid = 0) AND (contype <> 'n' OR coninhcount = 0)",
  ],
  pg_proc: [
    "",
    `CASE prokind WHEN 'a' THEN (SELECT (to_jsonb(a) - '{aggtranstype,aggmtranstype,aggsortop}'::text[], aggsortop::regoperator) FROM pg_aggregate a WHERE aggfnoid = oid)::text ELSE pg_get_functiondef(oid) END,
     ${acl("proacl", "f", "proowner")}`,
  ],
  pg_trigger: ["tgenabled", "pg_get_triggerdef(oid)", "(NOT tgisinternal OR tgparentid <> 0 AND tgconstraint = 0)"],
  pg_rewrite: ["ev_enabled", "pg_get_ruledef(oid)"],
  pg_policy: [
    "polcmd polpermissive",
    "polroles::regrole[], pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid)",
  ],
  pg_statistic_ext: ["stxstattarget", "pg_get_statisticsobjdef(oid)"],
  pg_collation: ["collprovider collisdeterministic collcollate", "1"],
  pg_event_trigger: ["evtevent evtenabled evttags", "evtfoid::regproc"],
  pg_publication: ["", "to_jsonb(x) - 'oid'"],
  pg_publication_rel: [
    "",
    "(SELECT to_jsonb(t) FROM pg_publication_tables t WHERE format('%I.%I', schemaname, tablename)::regclass = prrelid)",
  ],
  pg_foreign_data_wrapper: ["fdwoptions fdwacl", "fdwvalidator::regproc"],
  pg_foreign_server: ["srvtype srvversion srvoptions", acl("srvacl", "S", "srvowner")],
  pg_user_mapping: ["umoptions", "1"],
  pg_operator: ["oprcode oprrest oprjoin oprcanhash", "oprcom::regoperator"],
  pg_opclass: ["opcdefault", "opcintype::regtype"],
  pg_opfamily: ["", "1"],
  pg_amop: ["", "amopopr::regoperator"],
  pg_amproc: ["amproc", "1"],
  pg_cast: ["castcontext castmethod", "castfunc::regproc"],
  pg_conversion: ["condefault conproc", "1"],
  pg_language: ["lanpltrusted", "1"],
  pg_am: ["amhandler", "1"],
  pg_ts_dict: ["dictinitoption", "1"],
  pg_ts_parser: ["prsstart", "1"],
  pg_ts_template: ["tmpllexize", "1"],
  pg_ts_config: [
    "",
    "ARRAY(SELECT (maptokentype, mapseqno, mapdict::regdictionary)::text FROM pg_ts_config_map WHERE mapcfg = oid ORDER BY 1)",
  ],
  pg_default_acl: ["", "ARRAY(SELECT unnest(defaclacl)::text ORDER BY 1)"],
};

async function catalogOf(url) {
  const selects = Object.entries(CATALOGS).map(
    ([catalog, [columns, expressions, filter = "true"]]) => `
      SELECT concat(pg_describe_object(tableoid, oid, 0), ': ', ROW(${[...columns.split(" ").filter(Boolean), expressions].join(", ")}), ' ',
                    obj_description(oid, '${catalog}')) AS line
      FROM ${catalog} x WHERE (oid >= 16384 OR oid = 2200) AND ${filter}`,
  );
  const rows = await query(url, `SET search_path = ''; ${selects.join(" UNION ALL ")}`);
  return rows
    .map(({ line }) => line)
    .filter((line) => !/^schema pg_/.test(line))
    .sort();
}
