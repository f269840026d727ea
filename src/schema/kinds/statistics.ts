import { IS_USER_RELATION, relationAddress, schemaMemberIdentity } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { respell } from "../respell";

export interface Statistics extends BaseObject<"statistics"> {
  /** The CREATE statement, with the columns in the order of their names: PostgreSQL lists them in the table's. */
  readonly definition: string;
  readonly target: number | null;
}

const setTarget = (s: Statistics): string => `ALTER STATISTICS ${s.name} SET STATISTICS ${s.target ?? -1}`;
const columnsBy = (order: string): string =>
  `concat(' ON ', (SELECT string_agg(quote_ident(attname), ', ' ORDER BY ${order})
                   FROM pg_attribute WHERE attrelid = stxrelid AND attnum = ANY (stxkeys)))`;

export const statistics: Kind<Statistics> = defineKind<Statistics>({
  kind: "statistics",
  sign: "pg_statistic_ext",
  query: () => `
    SELECT ${schemaMemberIdentity("pg_statistic_ext", "stx")}, ${relationAddress("stxrelid")} AS parent,
      replace(pg_get_statisticsobjdef(pg_statistic_ext.oid), ${columnsBy("attnum")}, ${columnsBy("attname")}) AS definition,
      nullif(stxstattarget, -1) AS target
    FROM pg_statistic_ext JOIN pg_class c ON c.oid = stxrelid WHERE ${IS_USER_RELATION}`,
  reference: (s) => `STATISTICS ${s.name}`,
  create: (s) => [respell(s.definition), s.target !== null && setTarget(s)],
  attributes: { definition: "rebuild", target: (s) => [setTarget(s)] },
});
