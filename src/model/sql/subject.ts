import type { Node, ObjectType, RangeVar } from "libpg-query";
import { bodiesOf, bodyOf, partsOf, stringsOf } from "./tree";

/** The object that a statement is about. For an index, a trigger, a rule or a policy that is its table. */
export interface Subject {
  /** The name as written, with its schema if it has one. */
  readonly parts: readonly string[];
  readonly action: "create" | "change" | "drop";
  /** The object belongs to no schema. */
  readonly isGlobal?: boolean;
}

const TABLE_PARTS = /^OBJECT_(COLUMN|TABCONSTRAINT|TRIGGER|RULE|POLICY)$/;

export function subjectOf(tree: Node | undefined): Subject | undefined {
  const global =
    bodyOf(tree, "CreateSchemaStmt")?.schemaname ??
    bodyOf(tree, "CreateExtensionStmt")?.extname ??
    bodyOf(tree, "CreateEventTrigStmt")?.trigname ??
    bodyOf(tree, "CreatePublicationStmt")?.pubname ??
    bodyOf(tree, "CreateFdwStmt")?.fdwname ??
    bodyOf(tree, "CreateForeignServerStmt")?.servername;
  if (global !== undefined) return { parts: [global], action: "create", isGlobal: true };
  const created = createdBy(tree);
  if (created.length > 0) return { parts: created, action: "create" };
  const drop = bodyOf(tree, "DropStmt");
  if (drop) return { parts: nameIn(drop.objects?.[0], drop.removeType), action: "drop" };
  const changed = changedBy(tree);
  return changed.length > 0 ? { parts: changed, action: "change" } : undefined;
}

function createdBy(tree: Node | undefined): string[] {
  const relation =
    (bodyOf(tree, "CreateStmt") ?? bodyOf(tree, "CreateForeignTableStmt")?.base)?.relation ??
    bodyOf(tree, "ViewStmt")?.view ??
    bodyOf(tree, "CreateTableAsStmt")?.into?.rel ??
    bodyOf(tree, "CreateSeqStmt")?.sequence ??
    bodyOf(tree, "CompositeTypeStmt")?.typevar;
  const name =
    (bodyOf(tree, "CreateEnumStmt") ?? bodyOf(tree, "CreateRangeStmt"))?.typeName ??
    bodyOf(tree, "CreateDomainStmt")?.domainname ??
    bodyOf(tree, "CreateFunctionStmt")?.funcname ??
    (bodyOf(tree, "DefineStmt") ?? bodyOf(tree, "CreateStatsStmt"))?.defnames;
  return relation ? partsOf(relation) : stringsOf(name);
}

function changedBy(tree: Node | undefined): string[] {
  const relation: RangeVar | undefined =
    (bodyOf(tree, "AlterTableStmt") ?? bodyOf(tree, "IndexStmt") ?? bodyOf(tree, "CreateTrigStmt"))?.relation ??
    (bodyOf(tree, "RuleStmt") ?? bodyOf(tree, "RenameStmt") ?? bodyOf(tree, "AlterObjectSchemaStmt"))?.relation ??
    (bodyOf(tree, "CreatePolicyStmt") ?? bodyOf(tree, "AlterPolicyStmt"))?.table ??
    bodyOf(tree, "AlterSeqStmt")?.sequence ??
    bodyOf(bodyOf(tree, "GrantStmt")?.objects?.[0], "RangeVar");
  if (relation) return partsOf(relation);
  const type = (bodyOf(tree, "AlterEnumStmt") ?? bodyOf(tree, "AlterDomainStmt"))?.typeName;
  if (type) return stringsOf(type);
  const comment = bodyOf(tree, "CommentStmt");
  const object = comment?.object ?? bodyOf(tree, "RenameStmt")?.object ?? bodyOf(tree, "GrantStmt")?.objects?.[0];
  return nameIn(object, comment?.objtype);
}

function nameIn(object: Node | undefined, type: ObjectType | undefined): string[] {
  const list = bodyOf(object, "List")?.items ?? bodyOf(object, "TypeName")?.names;
  const parts = stringsOf(list ?? bodyOf(object, "ObjectWithArgs")?.objname ?? (object && [object]));
  return TABLE_PARTS.test(type ?? "") ? parts.slice(0, -1) : parts;
}

/** Whether a statement only removes things: a DROP, or an ALTER TABLE that drops constraints and defaults. */
export function onlyDrops(tree: Node | undefined): boolean {
  const commands = bodiesOf(bodyOf(tree, "AlterTableStmt")?.cmds, "AlterTableCmd");
  const drops = commands.every(({ subtype = "", def }) => /^AT_(Drop|ColumnDefault)/.test(subtype) && !def);
  return bodyOf(tree, "DropStmt") !== undefined || (commands.length > 0 && drops);
}
