import { grantsOf, identify, IS_USER_RELATION, partName, qualifiedName, relationAddress } from "../catalog-sql";
import { defineKind, type Kind, type Statements } from "../kind";
import type { Identity } from "../tables";
import { alterCounter, counterRules, COUNTER_COLUMNS, counterOptions, setPersistence } from "./sequence";

const generated = (i: Identity): string => `GENERATED ${i.always ? "ALWAYS" : "BY DEFAULT"}`;
const alterColumn = (i: Identity): string => `ALTER TABLE ${i.table} ALTER COLUMN ${i.column}`;
const alter = (after: Identity, before: Identity): Statements => alterCounter(after.sequence, after, before);

export function identityClause(i: Identity): string {
  return `${generated(i)} AS IDENTITY (SEQUENCE NAME ${i.sequence} ${counterOptions(i)})`;
}

export const identity: Kind<Identity> = defineKind<Identity>({
  kind: "identity",
  noun: "identity of",
  query: () => `
    SELECT ${identify({
      address: relationAddress("c.oid"),
      name: partName("attrelid", "attname"),
      parent: relationAddress("attrelid", "attnum"),
    })}, ${grantsOf("c.relacl", "acldefault('s', c.relowner)", "c.relowner")} AS grants,
      attrelid::regclass::text AS table, quote_ident(attname) AS column, attidentity = 'a' AS always,
      ${qualifiedName("c.relnamespace", "c.relname")} AS sequence, ${COUNTER_COLUMNS}
    FROM pg_sequence JOIN pg_class c ON c.oid = seqrelid
      JOIN pg_depend ON classid = c.tableoid AND objid = c.oid AND refclassid = c.tableoid AND deptype = 'i'
      JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid
    WHERE ${IS_USER_RELATION}`,
  reference: (i) => `SEQUENCE ${i.sequence}`,
  privilege: (i, privilege) => `${privilege} ON SEQUENCE ${i.sequence}`,
  claims: (i) => [i.sequence],
  inline: (i, plan) => (plan.target.get(i.parent)?.inheritedFrom ? "never" : "if-possible"),
  create: (i, plan) => [
    !plan.isInlined(i.id) && `${alterColumn(i)} ADD ${identityClause(i)}`,
    // The sequence starts out as logged as its table is.
    plan.version >= 15 && i.unlogged !== plan.target.find("table", i.table)?.unlogged && setPersistence(i.sequence, i),
  ],
  drop: (i) => [`${alterColumn(i)} DROP IDENTITY`],
  describe: identityClause,
  attributes: {
    table: "uncompared",
    column: "uncompared",
    sequence: "rebuild",
    always: (i) => [`${alterColumn(i)} SET ${generated(i)}`],
    type: "rebuild",
    ...counterRules(alter),
    unlogged: (i) => [setPersistence(i.sequence, i)],
  },
});
