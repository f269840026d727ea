// The catalog shows what a migration has added, but not what was there before it changed or dropped something.
import type { AlterTableCmd, Node } from "libpg-query";
import type { Statement } from "../sql/statement";
import { bodiesOf, bodyOf, partsOf, stringsOf, tagOf } from "../sql/tree";

const CHANGES_NO_OBJECT =
  /^(Create|Index|CreateSeq|CreateEnum|CreateDomain|CompositeType|CreateStats|Insert|Update|Delete)Stmt$/;

/** Whether the statements leave each object that was there before them as it was. */
export function isAdditive(statements: readonly Statement[]): boolean {
  const ownTables = new Set<string>();
  return statements.every(({ tree }) => {
    const table = bodyOf(tree, "CreateStmt");
    if (table && !table.if_not_exists) ownTables.add(partsOf(table.relation).join("."));
    return tree !== undefined && onlyAdds(tree, (name) => ownTables.has(name.join(".")));
  });
}

function onlyAdds(tree: Node, isOwn: (table: readonly string[]) => boolean): boolean {
  if ("AlterTableStmt" in tree) {
    const isOnOwn = isOwn(partsOf(tree.AlterTableStmt.relation));
    const commands = bodiesOf(tree.AlterTableStmt.cmds, "AlterTableCmd");
    return commands.every((command) => (isOnOwn ? !reachesOtherTables(command) : addsAPart(command)));
  }
  if ("CommentStmt" in tree) {
    const { objtype, object } = tree.CommentStmt;
    const name = stringsOf(bodyOf(object, "List")?.items);
    return objtype === "OBJECT_TABLE" ? isOwn(name) : objtype === "OBJECT_COLUMN" && isOwn(name.slice(0, -1));
  }
  if ("CreateSchemaStmt" in tree) return !tree.CreateSchemaStmt.schemaElts;
  const definition = bodyOf(tree, "ViewStmt") ?? bodyOf(tree, "CreateFunctionStmt") ?? bodyOf(tree, "CreateTrigStmt");
  return definition ? !definition.replace : CHANGES_NO_OBJECT.test(tagOf(tree));
}

const reachesOtherTables = ({ subtype }: AlterTableCmd): boolean => /Inherit|Partition/.test(subtype ?? "");

/** A primary key makes its columns NOT NULL, and USING INDEX takes over an index. */
function addsAPart({ subtype, def }: AlterTableCmd): boolean {
  const { contype = "", indexname } = bodyOf(def, "Constraint") ?? {};
  const isPlainConstraint = /^CONSTR_(CHECK|FOREIGN|UNIQUE|EXCLUSION)$/.test(contype) && indexname === undefined;
  return subtype === "AT_AddColumn" || (subtype === "AT_AddConstraint" && isPlainConstraint);
}
