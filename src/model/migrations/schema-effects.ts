import type { AlterTableCmd, Node, ObjectType, RangeVar } from "libpg-query";
import { codeOfBlock, innerStatements } from "../sql/blocks";
import { treeOf } from "../sql/parse";
import type { Statement } from "../sql/statement";
import { bodiesOf, bodyOf, partsOf, stringsOf } from "../sql/tree";
import { objectNameOf, type Family, type ObjectName } from "./object-names";

/** What a statement does to one object of the schema. */
export type SchemaEffect =
  | { readonly does: "create" | "alter" | "retype" | "drop"; readonly objectName: ObjectName }
  | { readonly does: "rename"; readonly objectName: ObjectName; readonly to: ObjectName };

const FAMILIES: Partial<Record<ObjectType, Family>> = {
  OBJECT_TABLE: "relation",
  OBJECT_VIEW: "relation",
  OBJECT_MATVIEW: "relation",
  OBJECT_INDEX: "relation",
  OBJECT_SEQUENCE: "relation",
  OBJECT_COLUMN: "column",
  OBJECT_TABCONSTRAINT: "constraint",
  OBJECT_TYPE: "type",
  OBJECT_DOMAIN: "type",
  OBJECT_TRIGGER: "trigger",
  OBJECT_POLICY: "policy",
};

/** The effects that a statement leaves, as far as its text names them. */
export function schemaEffectsOf(statement: Statement): SchemaEffect[] {
  const code = codeOfBlock(statement);
  const trees = code === undefined ? [statement.tree] : innerStatements(code).map(({ text }) => treeOf(text));
  return trees.flatMap((tree) => (tree ? effectsOfTree(tree) : []));
}

function effectsOfTree(tree: Node): SchemaEffect[] {
  const create = (family: Family, ...parts: string[]): SchemaEffect => ({
    does: "create",
    objectName: objectNameOf(family, parts),
  });
  if ("CreateStmt" in tree) {
    const table = partsOf(tree.CreateStmt.relation);
    const columns = bodiesOf(tree.CreateStmt.tableElts, "ColumnDef");
    return [create("relation", ...table), ...columns.map(({ colname = "" }) => create("column", ...table, colname))];
  }
  if ("AlterTableStmt" in tree) {
    const { cmds, relation } = tree.AlterTableStmt;
    return bodiesOf(cmds, "AlterTableCmd").flatMap((command) => effectsOfCommand(command, relation));
  }
  if ("IndexStmt" in tree) {
    const { idxname, relation } = tree.IndexStmt;
    return idxname ? [create("relation", ...partsOf({ ...relation, relname: idxname }))] : [];
  }
  if ("CreateTrigStmt" in tree) {
    return [create("trigger", ...partsOf(tree.CreateTrigStmt.relation), tree.CreateTrigStmt.trigname ?? "")];
  }
  if ("CreatePolicyStmt" in tree) {
    return [create("policy", ...partsOf(tree.CreatePolicyStmt.table), tree.CreatePolicyStmt.policy_name ?? "")];
  }
  if ("CreateFunctionStmt" in tree) return [create("routine", ...stringsOf(tree.CreateFunctionStmt.funcname))];
  if ("CreateEnumStmt" in tree) return [create("type", ...stringsOf(tree.CreateEnumStmt.typeName))];
  if ("AlterEnumStmt" in tree) {
    const { typeName, oldVal, newVal = "" } = tree.AlterEnumStmt;
    const label = (name: string): ObjectName => objectNameOf("label", [...stringsOf(typeName), name]);
    return [
      oldVal
        ? { does: "rename", objectName: label(oldVal), to: label(newVal) }
        : { does: "create", objectName: label(newVal) },
    ];
  }
  if ("RenameStmt" in tree) {
    const { renameType, relation, subname, newname = "" } = tree.RenameStmt;
    const family = renameType && FAMILIES[renameType];
    if (!family || !relation) return [];
    const from = [...partsOf(relation), ...(subname ? [subname] : [])];
    return [
      { does: "rename", objectName: objectNameOf(family, from), to: objectNameOf(family, from.with(-1, newname)) },
    ];
  }
  if ("AlterObjectSchemaStmt" in tree && tree.AlterObjectSchemaStmt.objectType === "OBJECT_TABLE") {
    const { relation, newschema } = tree.AlterObjectSchemaStmt;
    const from = partsOf(relation);
    const to = partsOf({ ...relation, schemaname: newschema });
    return [{ does: "rename", objectName: objectNameOf("relation", from), to: objectNameOf("relation", to) }];
  }
  if ("DropStmt" in tree) {
    const family = tree.DropStmt.removeType && FAMILIES[tree.DropStmt.removeType];
    const names = (tree.DropStmt.objects ?? []).map(
      (name) => bodyOf(name, "List")?.items ?? bodyOf(name, "TypeName")?.names,
    );
    return family ? names.map((name) => ({ does: "drop", objectName: objectNameOf(family, stringsOf(name)) })) : [];
  }
  const relation =
    bodyOf(tree, "ViewStmt")?.view ??
    bodyOf(tree, "CreateSeqStmt")?.sequence ??
    bodyOf(tree, "CreateTableAsStmt")?.into?.rel;
  return relation ? [create("relation", ...partsOf(relation))] : [];
}

function effectsOfCommand({ subtype, name, def }: AlterTableCmd, table: RangeVar | undefined): SchemaEffect[] {
  const effect = (
    does: Exclude<SchemaEffect["does"], "rename">,
    family: Family,
    part: string | undefined,
  ): SchemaEffect[] => (part ? [{ does, objectName: objectNameOf(family, [...partsOf(table), part]) }] : []);
  switch (subtype) {
    case "AT_AddColumn":
      return effect("create", "column", bodyOf(def, "ColumnDef")?.colname);
    case "AT_DropColumn":
      return effect("drop", "column", name);
    case "AT_AlterColumnType":
      return effect("retype", "column", name);
    case "AT_SetNotNull":
    case "AT_DropNotNull":
    case "AT_ColumnDefault":
    case "AT_DropExpression":
      return effect("alter", "column", name);
    case "AT_AddConstraint":
      return effect("create", "constraint", bodyOf(def, "Constraint")?.conname);
    case "AT_DropConstraint":
      return effect("drop", "constraint", name);
    default:
      return [];
  }
}
