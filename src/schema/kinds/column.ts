import { collationName, grantsOf, identify, IS_USER_RELATION, partName, relationAddress, sorted } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind, type PlanView, type Rebuild, type Statements } from "../kind";
import { respell } from "../respell";
import { foreignOptions } from "../syntax";
import { isColumn, type Column } from "../tables";
import { columnDefinition, isDeclared, typeWithCollation } from "./column-definition";
import { castBetween } from "./column-casts";
import { addNotNull, alterNotNull, notNullSql } from "./column-not-null";
import { allTuning, TUNING_COLUMNS, TUNING_RULES } from "./column-tuning";

export const COLUMN_LIMIT = 1600;
const alterColumn = (c: Column): string => `ALTER TABLE ${c.table} ALTER COLUMN ${c.column}`;

export const column: Kind<Column> = defineKind<Column>({
  kind: "column",
  query: (version) => `
    SELECT ${identify({
      address: relationAddress("a.attrelid", "a.attnum"),
      name: partName("a.attrelid", "a.attname"),
      parent: relationAddress("a.attrelid"),
      inheritedFrom: `CASE WHEN a.attinhcount > 0 THEN ARRAY(
        SELECT ${relationAddress("p.attrelid", "p.attnum")} FROM pg_inherits
        JOIN pg_attribute p ON p.attrelid = inhparent AND p.attname = a.attname WHERE inhrelid = a.attrelid) END`,
    })}, ${grantsOf("a.attacl", "acldefault('c', c.relowner)", "c.relowner")} AS grants,
      format_type(a.atttypid, a.atttypmod) AS type,
      CASE WHEN a.attcollation <> t.typcollation THEN ${collationName("a.attcollation")} END AS collation,
      a.attnotnull AS "notNull", ${notNullSql(version).columns},
      CASE WHEN a.attgenerated <> '' THEN (
        SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = a.attrelid AND adnum = a.attnum) END AS generated,
      a.attgenerated = 'v' AS virtual, NOT a.attislocal AND NOT c.relispartition AS "inheritedOnly",
      CASE WHEN a.attfdwoptions IS NOT NULL THEN ${sorted("a.attfdwoptions")} END AS "serverOptions", ${TUNING_COLUMNS}
    FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid JOIN pg_type t ON t.oid = a.atttypid
      ${notNullSql(version).join}
    WHERE c.relkind IN ('r', 'p', 'f') AND ${IS_USER_RELATION} AND a.attnum > 0 AND NOT a.attisdropped
    ORDER BY a.attrelid, a.attnum`,
  reference: (c) => `COLUMN ${c.name}`,
  privilege: (c, privilege) => `${privilege} (${c.column}) ON TABLE ${c.table}`,
  inline: (c) => (c.generated ? "if-possible" : "always"),
  create,
  drop: (c, plan) => [!isPassedDown(c, plan) && `ALTER TABLE ${c.table} DROP COLUMN ${c.column}`],
  needsNewParent: needsNewTable,
  describe: columnDefinition,
  disturbs,
  park: (c, plan) => (c.generated ? "rebuild" : setType({ ...c, type: "text", collation: null }, plan, "::text")),
  unpark(after, _, plan) {
    const statements = setType(after, plan, `::${after.type}`);
    return typeof statements === "string" ? [] : [...statements, ...allTuning(after)];
  },
  attributes: {
    generated: regenerate,
    virtual: "rebuild",
    type: retype,
    collation: retype,
    notNull: alterNotNull,
    notNullConstraint: alterNotNull,
    notNullName: "uncompared",
    // NO INHERIT makes a column the table's own. Nothing makes it an inherited one again.
    inheritedOnly: (c, _, plan) => (c.inheritedOnly || plan.followsParentTable(c) ? "rebuild-parent" : []),
    serverOptions: (c, before) => [`${alterColumn(c)} ${foreignOptions(c.serverOptions, before.serverOptions)}`],
    ...TUNING_RULES,
  },
});

function disturbs(after: Column, before: Column, dependent: BaseObject): boolean {
  if (typeWithCollation(after) !== typeWithCollation(before)) return true;
  const needsNotNull =
    ["identity", "replica-identity"].includes(dependent.kind) || Reflect.get(dependent, "primary") === true;
  return before.notNull && !after.notNull && needsNotNull;
}

/** Whether the parent table's ADD COLUMN or DROP COLUMN does the same to this column. */
function isPassedDown(c: Column, plan: PlanView): boolean {
  return plan.followsParentTable(c) && (c.inheritedOnly || plan.target.linkOf(c)?.kind === "partition");
}

function needsNewTable(c: Column, plan: PlanView): boolean {
  const table = plan.live.find("table", c.table);
  if (!table) return false;
  if (table.ofType && plan.target.find("table", c.table)?.ofType) return true;
  if (plan.isDropped(c.id) && table.keyColumns?.includes(c.column)) return true;
  if (!plan.isCreated(c.id)) return false;
  const added = plan.target.partsOf(table.id).filter((part) => part.kind === "column" && plan.isCreated(part.id));
  // A column that a table both declares and inherits can only be had by declaring it first.
  const merges = plan.followsParentTable(c) && !isPassedDown(c, plan);
  return merges || table.usedColumnSlots + added.length > COLUMN_LIMIT;
}

function create(c: Column, plan: PlanView): Statements {
  const isWritten = isDeclared(c, plan) && !isPassedDown(c, plan);
  const inheritsDefault = c.inheritedFrom?.some((id) => plan.target.partsOfKind(id, "default").length > 0);
  const isNotNullWritten = isWritten && !c.notNullConstraint && !plan.awaitsValues(c.id);
  const inheritsNotNull =
    !isWritten && c.inheritedFrom && plan.version >= 18 && c.inheritedFrom.some((id) => isRequired(id, plan));
  return [
    isWritten && !plan.isInlined(c.id) && `ALTER TABLE ${c.table} ADD COLUMN ${columnDefinition(c, plan)}`,
    ...(c.notNull && !isNotNullWritten && !inheritsNotNull ? addNotNull(c, plan) : []),
    !!inheritsDefault &&
      !plan.target.find("default", c.name) &&
      `ALTER TABLE ONLY ${c.table} ALTER COLUMN ${c.column} DROP DEFAULT`,
    c.serverOptions && `${alterColumn(c)} ${foreignOptions(c.serverOptions)}`,
    ...allTuning(c),
  ];
}

function isRequired(id: string, plan: PlanView): boolean {
  const parent = plan.target.get(id);
  return isColumn(parent) && parent.notNull;
}

function setType(c: Column, plan: PlanView, cast: string): Statements | Rebuild {
  const table = plan.live.find("table", c.table);
  if (table?.ofType || table?.keyColumns?.includes(c.column)) return "rebuild-parent";
  const using = cast && !table?.server ? ` USING ${c.column}${cast}` : "";
  return [!plan.followsParentTable(c) && `${alterColumn(c)} TYPE ${typeWithCollation(c)}${using}`];
}

function retype(after: Column, before: Column, plan: PlanView): Statements | Rebuild {
  if (after.generated) return "rebuild";
  const statements = setType(after, plan, castBetween(before.type, after.type));
  // A new type resets storage and compression.
  return typeof statements === "string" ? statements : [...statements, ...allTuning(after)];
}

function regenerate(after: Column, before: Column, plan: PlanView): Statements | Rebuild {
  if (!after.generated) return [!plan.followsParentTable(after) && `${alterColumn(after)} DROP EXPRESSION`];
  if (!before.generated || plan.version < 17) return "rebuild";
  return [`${alterColumn(after)} SET EXPRESSION AS (${respell(after.generated)})`];
}
