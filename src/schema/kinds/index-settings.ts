// What indexes share with the constraints that an index enforces.
import { tablespaceName } from "../catalog-sql";
import type { PlanView, Statements } from "../kind";
import { alterOptions, late } from "../syntax";
import type { Options } from "../object";
import { columnNames } from "./table-constraint";

export interface IndexSettings {
  readonly table: string;
  /** The qualified name of the index. */
  readonly index: string;
  /** The columns, where the index is unique over plain columns and all rows. */
  readonly uniqueColumns: readonly string[] | null;
  readonly options: Options;
  readonly tablespace: string | null;
  /** Statistics targets of expressions, as `number SET STATISTICS target`. */
  readonly statistics: readonly string[] | null;
  /** The partitioned index that this one is a partition of. */
  readonly partitionOf: string | null;
}

/** From `pg_index x` and its `pg_class i`. */
export const INDEX_COLUMNS = `i.oid::regclass::text AS index, i.reloptions AS options,
  CASE WHEN x.indisunique AND x.indpred IS NULL AND x.indexprs IS NULL
    THEN ${columnNames("x.indrelid", "x.indkey[0:x.indnkeyatts - 1]")} END AS "uniqueColumns",
  CASE WHEN i.reltablespace <> 0 THEN ${tablespaceName("i.reltablespace")} END AS tablespace,
  CASE WHEN x.indexprs IS NOT NULL THEN (
    SELECT array_agg(concat(attnum, ' SET STATISTICS ', attstattarget) ORDER BY attnum)
    FROM pg_attribute WHERE attrelid = i.oid AND attstattarget >= 0) END AS statistics,
  CASE WHEN i.relispartition THEN (SELECT inhparent::regclass::text FROM pg_inherits WHERE inhrelid = i.oid) END
    AS "partitionOf"`;

const alter = (i: IndexSettings): string => `ALTER INDEX ${i.index}`;
const setTablespace = (i: IndexSettings): string => `${alter(i)} SET TABLESPACE ${i.tablespace ?? "pg_default"}`;
const setStatistics = (i: IndexSettings): Statements => i.statistics?.map((s) => `${alter(i)} ALTER COLUMN ${s}`) ?? [];
/** Does nothing where the index was adopted when its table was attached or the parent index made. */
const attach = (i: IndexSettings): Statements => [
  i.partitionOf !== null && late(`ALTER INDEX ${i.partitionOf} ATTACH PARTITION ${i.index}`),
];

export function afterIndexCreated(i: IndexSettings): Statements {
  return [i.tablespace && setTablespace(i), ...setStatistics(i), ...attach(i)];
}

export const INDEX_RULES = {
  index: "uncompared",
  uniqueColumns: "uncompared",
  options: (i: IndexSettings, before: IndexSettings): Statements => alterOptions(alter(i), before.options, i.options),
  tablespace: (i: IndexSettings): Statements => [setTablespace(i)],
  statistics: (i: IndexSettings, before: IndexSettings): Statements => [
    ...(before.statistics?.map((s) => `${alter(i)} ALTER COLUMN ${s.replace(/\d+$/, "-1")}`) ?? []),
    ...setStatistics(i),
  ],
  // An index is only detached with its table.
  partitionOf: (i: IndexSettings, before: IndexSettings, plan: PlanView): Statements | "rebuild" =>
    before.partitionOf && !plan.isDropped(`partition:${i.table}`) ? "rebuild" : attach(i),
} as const;
