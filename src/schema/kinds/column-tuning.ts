import type { Statements } from "../kind";
import { alterOptions } from "../syntax";
import type { Tuning } from "../tables";

const STORAGE = { p: "PLAIN", e: "EXTERNAL", m: "MAIN", x: "EXTENDED" } as const;
const COMPRESSION = { p: "pglz", l: "lz4" } as const;

/** The options that a user can set. Some servers keep a number of their own beside them, which differs for each CREATE. */
export const COLUMN_OPTIONS = `CASE WHEN a.attoptions::text LIKE '%n_distinct%' THEN ARRAY(
  SELECT option FROM unnest(a.attoptions) option WHERE option LIKE 'n_distinct%') END`;

/** From `pg_attribute a` and its `pg_type t`. */
export const TUNING_COLUMNS = `a.attrelid::regclass::text AS table, quote_ident(a.attname) AS column,
  nullif(a.attstattarget, -1) AS statistics, nullif(a.attstorage, t.typstorage) AS storage, t.typstorage AS "typeStorage",
  nullif(a.attcompression, '') AS compression, ${COLUMN_OPTIONS} AS options`;

const alter = (c: Tuning): string => `ALTER TABLE ONLY ${c.table} ALTER COLUMN ${c.column}`;

export const TUNING_RULES = {
  table: "uncompared",
  column: "uncompared",
  typeStorage: "uncompared",
  statistics: (c: Tuning): Statements => [`${alter(c)} SET STATISTICS ${c.statistics ?? -1}`],
  storage: (c: Tuning): Statements => [`${alter(c)} SET STORAGE ${STORAGE[c.storage ?? c.typeStorage]}`],
  compression: (c: Tuning): Statements => [
    `${alter(c)} SET COMPRESSION ${c.compression ? COMPRESSION[c.compression] : "default"}`,
  ],
  options: (c: Tuning, before: Pick<Tuning, "options">): Statements =>
    alterOptions(alter(c), before.options, c.options),
} as const;

/** The statements for the settings of `c` that are not the default, with the values of `values`. */
export function allTuning(c: Tuning, values: Tuning = c): Statements {
  return [
    ...(c.statistics === null ? [] : TUNING_RULES.statistics(values)),
    ...(c.storage === null ? [] : TUNING_RULES.storage(values)),
    ...(c.compression === null ? [] : TUNING_RULES.compression(values)),
    ...TUNING_RULES.options(values, c),
  ];
}
