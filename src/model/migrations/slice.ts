import type { ObjectId } from "../../schema/kind";
import type { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";
import type { Statement } from "../sql/statement";
import { bodiesOf, bodyOf, tagOf } from "../sql/tree";
import { partsOfName } from "./object-names";
import { mentions, wordsOf } from "./words";

/** A statement reaches objects of these kinds only by naming them. Others, such as casts, act unseen. */
const NAMED = new Set(
  "table view materialized-view sequence function procedure aggregate enum domain composite statistics".split(" "),
);
/** With these, a statement about one table reaches others that it does not name. */
const TIES = new Set(["partition", "inheritance", "event-trigger"]);
const ONLY_ADDS =
  /^(Create|Index|CreateSeq|CreateEnum|CreateTrig|CreatePolicy|Comment|Insert|Update|Delete|VariableSet|Transaction)Stmt$/;
const ADDING_COMMAND = /^AT_(AddColumn|AddConstraint|ColumnDefault|SetNotNull|DropNotNull)$/;

/**
 * The part of a schema that the statements can see or change, with all that it takes to create that part.
 * Nothing, where their reach cannot be told.
 */
export function sliceFor(statements: readonly Statement[], schema: ObjectIndex): SchemaObject[] | undefined {
  const named = (some: readonly Statement[]): SchemaObject[] => {
    const words = new Set(wordsOf(some.map(({ text }) => text).join("\n")));
    return schema.all.filter(
      ({ kind, name }) => (NAMED.has(kind) || kind === "index") && mentions(words, partsOfName(name).at(-1) ?? ""),
    );
  };
  const withParts = (object: SchemaObject): SchemaObject[] => [object, ...schema.partsOf(object.id).flatMap(withParts)];
  const whole = (object: SchemaObject): ObjectId[] => withParts(schema.wholeOf(object)).map(({ id }) => id);

  // A drop, a rename or a new type also changes what uses the object.
  const disturbed = new Set(named(statements.filter((statement) => !onlyAdds(statement))).flatMap(whole));
  for (const id of disturbed) for (const dependent of schema.dependentsOf(id)) disturbed.add(dependent.id);

  const unseen = schema.all.filter(({ kind, parent }) => !parent && !NAMED.has(kind)).map(({ id }) => id);
  const slice = new Set([...unseen, ...named(statements).flatMap(whole), ...disturbed]);
  for (const id of slice) {
    const isIndispensable = (other: SchemaObject): boolean =>
      TIES.has(other.kind) ||
      ["sequence-owner", "publication-member"].includes(other.kind) ||
      (other.parent === id && ["column", "view-column", "identity", "domain-constraint"].includes(other.kind));
    for (const used of schema.get(id)?.dependsOn ?? []) slice.add(used);
    for (const other of schema.dependentsOf(id).filter(isIndispensable)) slice.add(other.id);
  }
  const objects = schema.all.filter(({ id }) => slice.has(id));
  return objects.some(({ kind }) => TIES.has(kind)) || statements.some(reachesUnnamed) ? undefined : objects;
}

function onlyAdds({ tree }: Statement): boolean {
  const commands = bodiesOf(bodyOf(tree, "AlterTableStmt")?.cmds, "AlterTableCmd");
  if (commands.length > 0) return commands.every(({ subtype = "" }) => ADDING_COMMAND.test(subtype));
  return ONLY_ADDS.test(tagOf(tree));
}

function reachesUnnamed({ tree, text }: Statement): boolean {
  const tag = tagOf(tree);
  // Drizzle wraps plain statements in DO blocks. Others look things up in the catalog, or call what does.
  if (tag === "DoStmt") return /\b(execute|perform|call|select|schema|extension)\b/i.test(text);
  if (tag === "GrantStmt") return bodyOf(tree, "GrantStmt")?.targtype !== "ACL_TARGET_OBJECT";
  const drop = bodyOf(tree, "DropStmt");
  const type = drop?.removeType ?? bodyOf(tree, "RenameStmt")?.renameType;
  if (type)
    return !/^OBJECT_(TABLE|COLUMN|INDEX|VIEW|MATVIEW|SEQUENCE|TYPE|FUNCTION|TRIGGER|POLICY|TABCONSTRAINT)$/.test(type);
  return (
    !ONLY_ADDS.test(tag) &&
    !/^(AlterTable|AlterEnum|AlterSeq|View|CreateFunction|CreateDomain|CreateSchema)Stmt$/.test(tag)
  );
}
