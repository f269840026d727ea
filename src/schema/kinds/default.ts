import { address, identify, IS_USER_RELATION, partName, relationAddress } from "../catalog-sql";
import { defineKind, type Kind, type Statements } from "../kind";
import { respell } from "../respell";
import type { Default } from "../tables";

const alterColumn = (d: Default): string => `ALTER TABLE ONLY ${d.table} ALTER COLUMN ${d.column}`;
const set = (d: Default): Statements => [`${alterColumn(d)} SET DEFAULT ${respell(d.expression)}`];

export const columnDefault: Kind<Default> = defineKind<Default>({
  kind: "default",
  noun: "default of",
  query: () => `
    SELECT ${identify({
      address: address("pg_attrdef", "d.oid"),
      name: partName("attrelid", "attname"),
      parent: relationAddress("attrelid", "attnum"),
    })}, attrelid::regclass::text AS table, quote_ident(attname) AS column, pg_get_expr(adbin, adrelid) AS expression
    FROM pg_attrdef d JOIN pg_attribute ON attrelid = adrelid AND attnum = adnum JOIN pg_class c ON c.oid = adrelid
    WHERE attgenerated = '' AND ${IS_USER_RELATION}`,
  inline(d, plan) {
    const column = plan.target.find("column", d.name);
    return column && !column.inheritedFrom && !plan.target.find("table", d.table)?.ofType ? "if-possible" : "never";
  },
  create: (d, plan) => (plan.isInlined(d.id) ? [] : set(d)),
  drop: (d) => [`${alterColumn(d)} DROP DEFAULT`],
  describe: (d) => `DEFAULT ${d.expression}`,
  attributes: { table: "uncompared", column: "uncompared", expression: set },
});
