import { grantsOf, identify, IS_USER_RELATION, partName, relationAddress, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { allTuning, COLUMN_OPTIONS, TUNING_COLUMNS, TUNING_RULES } from "./column-tuning";
import type { Tuning } from "../tables";

/** A column of a view or materialized view. It is read only where it has a comment, a grant or a setting. */
export interface ViewColumn extends BaseObject<"view-column">, Tuning {}

export const viewColumn: Kind<ViewColumn> = defineKind<ViewColumn>({
  kind: "view-column",
  noun: "settings of view column",
  isSetting: true,
  sign: usersRowsOf("pg_rewrite"),
  query: () => `
    SELECT ${identify({
      address: relationAddress("a.attrelid", "a.attnum"),
      name: partName("a.attrelid", "a.attname"),
      parent: relationAddress("a.attrelid"),
    })}, ${grantsOf("a.attacl", "acldefault('c', c.relowner)", "c.relowner")} AS grants, ${TUNING_COLUMNS}
    FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid JOIN pg_type t ON t.oid = a.atttypid
    WHERE c.relkind IN ('v', 'm') AND ${IS_USER_RELATION} AND a.attnum > 0
      AND (a.attacl IS NOT NULL OR a.attstattarget >= 0 OR a.attstorage <> t.typstorage OR a.attcompression <> ''
           OR ${COLUMN_OPTIONS} IS NOT NULL OR col_description(a.attrelid, a.attnum) IS NOT NULL)`,
  reference: (c) => `COLUMN ${c.name}`,
  privilege: (c, privilege) => `${privilege} (${c.column}) ON TABLE ${c.table}`,
  create: (c) => allTuning(c),
  drop: (c) => allTuning(c, { ...c, statistics: null, storage: null, compression: null, options: null }),
  attributes: TUNING_RULES,
});
