import type { AlterTableCmd, Node, RangeVar } from "libpg-query";
import { codeOfBlock } from "../sql/blocks";
import { treeOf } from "../sql/parse";
import { piecesOf, type Piece } from "../sql/plpgsql";
import type { Statement } from "../sql/statement";
import { contentOf, nameOf, tokensOf } from "../sql/tokens";
import { bodiesOf, bodyOf, findAll, optionOf, partsOf, stringsOf, tagOf } from "../sql/tree";
import type { RowEffect } from "./facts";
import { objectNameOf, type ObjectName } from "./object-names";

/** For SQL that is put together as it runs, of which only some words are known. */
const DEFINES = /^\s*(create|alter|drop|grant|revoke|comment)\b/i;
const MAY_CHANGE_ROWS =
  /\b(insert\s+into|delete\s+from|merge\s+into|truncate|call|setval|refresh|restart)\b|[;()]\s*update\s|\btype\s[^;]*\susing\b|\bcreate\s+table\s[^;(]*\sas\b/i;

/** Tells, in order, what the statements of one migration do to stored data. */
export class RowEffectReader {
  private readonly temporary = new Set(["pg_temp"]);

  effectOf(statement: Statement): RowEffect | undefined {
    const { tree } = statement;
    if (!tree) return statement.text.startsWith("DROP TABLE IF EXISTS pg_temp.") ? { kind: "support" } : undefined;
    const made = relationMadeBy(tree);
    if (made?.relpersistence === "t") this.temporary.add(made.relname ?? "");
    const isOfSession = /^(ConstraintsSet|Prepare|Deallocate)Stmt$/.test(tagOf(tree)) || made?.relpersistence === "t";
    if (isOfSession || this.concernsTemporary(tree)) return { kind: "support" };
    if ("DoStmt" in tree) return changesRows(codeOfBlock(statement) ?? "") ? { kind: "program" } : undefined;
    if ("CallStmt" in tree || "ExecuteStmt" in tree) return { kind: "program" };
    if ("AlterTableStmt" in tree) return effectOfAlter(tree.AlterTableStmt.relation, tree.AlterTableStmt.cmds);
    if (made && !("CreateStmt" in tree)) {
      const isView = bodyOf(tree, "CreateTableAsStmt")?.objtype === "OBJECT_MATVIEW";
      return isView ? undefined : { kind: "rows", writes: [objectNameOf("relation", partsOf(made))] };
    }
    const writes = writesOf(tree);
    if (writes.length > 0) return { kind: "rows", writes };
    if (isCatalogQuery(tree)) return undefined;
    return "SelectStmt" in tree && findAll(tree, "FuncCall").length > 0 ? { kind: "program" } : undefined;
  }

  private concernsTemporary(tree: Node): boolean {
    const relation = (bodyOf(tree, "IndexStmt") ?? bodyOf(tree, "AlterTableStmt") ?? changeOf(tree))?.relation;
    const dropped = bodiesOf(bodyOf(tree, "DropStmt")?.objects, "List").map(({ items }) => stringsOf(items)[0]);
    const names = [relation && partsOf(relation)[0], stringsOf(bodyOf(tree, "CreateFunctionStmt")?.funcname)[0]];
    const writesMore = writesOf(tree).some((written) => !this.temporary.has(/:([^.]*)/.exec(written)?.[1] ?? ""));
    return !writesMore && [...names, ...dropped].some((name) => name && this.temporary.has(name));
  }
}

function relationMadeBy(tree: Node): RangeVar | undefined {
  const into = bodyOf(tree, "CreateTableAsStmt")?.into ?? bodyOf(tree, "SelectStmt")?.intoClause;
  const view = bodyOf(tree, "ViewStmt")?.view;
  return into?.rel ?? bodyOf(tree, "CreateStmt")?.relation ?? (view?.relpersistence === "t" ? view : undefined);
}

function changeOf(tree: Node): { relation?: RangeVar } | undefined {
  return bodyOf(tree, "InsertStmt") ?? bodyOf(tree, "UpdateStmt") ?? bodyOf(tree, "DeleteStmt");
}

/** Such as Knex's `hasTable` and `hasColumn` send. */
export function isCatalogQuery(tree: Node | undefined): boolean {
  if (!bodyOf(tree, "SelectStmt")) return false;
  const tables = findAll(tree, "RangeVar");
  const isCatalog = (name = ""): boolean => /^(pg_|information_schema$)/.test(name);
  const setsSequence = findAll(tree, "FuncCall").some(({ funcname }) => stringsOf(funcname).includes("setval"));
  return (
    tables.length > 0 &&
    !setsSequence &&
    tables.every(({ schemaname, relname }) => isCatalog(schemaname) || isCatalog(relname))
  );
}

function writesOf(tree: Node): ObjectName[] {
  const relation = (table: RangeVar | undefined): ObjectName => objectNameOf("relation", partsOf(table));
  if ("TruncateStmt" in tree) return bodiesOf(tree.TruncateStmt.relations, "RangeVar").map(relation);
  if ("RefreshMatViewStmt" in tree) return [relation(tree.RefreshMatViewStmt.relation)];
  if ("AlterSeqStmt" in tree) {
    const restarts = bodiesOf(tree.AlterSeqStmt.options, "DefElem").some(({ defname }) => defname === "restart");
    return restarts ? [relation(tree.AlterSeqStmt.sequence)] : [];
  }
  // Rules and function bodies hold statements that are only defined here.
  if (!/^(Insert|Update|Delete|Merge|Select)Stmt$/.test(tagOf(tree))) return [];
  const whole = [...findAll(tree, "InsertStmt"), ...findAll(tree, "DeleteStmt"), ...findAll(tree, "MergeStmt")];
  const columns = findAll(tree, "UpdateStmt").flatMap(({ relation: table, targetList }) =>
    bodiesOf(targetList, "ResTarget").map(({ name = "" }) => objectNameOf("column", [...partsOf(table), name])),
  );
  return [...whole.map((change) => relation(change.relation)), ...columns];
}

function effectOfAlter(table: RangeVar | undefined, nodes: readonly Node[] | undefined): RowEffect | undefined {
  const commands = bodiesOf(nodes, "AlterTableCmd");
  const writes = commands
    .filter(computesValues)
    .map(({ name = "" }) => objectNameOf("column", [...partsOf(table), name]));
  if (writes.length > 0) return { kind: "conversion", writes };
  const restarts = commands.some(({ def }) => optionOf(bodyOf(def, "List")?.items, "restart"));
  return restarts ? { kind: "program" } : undefined;
}

/** A USING that only casts the column itself says no more than the new type does. */
export function computesValues({ subtype, name, def }: AlterTableCmd): boolean {
  let using = subtype === "AT_AlterColumnType" ? bodyOf(def, "ColumnDef")?.raw_default : undefined;
  while (using && "TypeCast" in using) using = using.TypeCast.arg;
  return using !== undefined && stringsOf(bodyOf(using, "ColumnRef")?.fields).at(-1) !== name;
}

/** What a DO block writes. Undefined for another statement, and where the block calls a procedure or builds SQL. */
export function writesOfBlock(statement: Statement): ObjectName[] | undefined {
  const code = codeOfBlock(statement);
  const pieces = code === undefined ? undefined : piecesOf(code)?.filter(pieceChangesRows);
  const writes = pieces?.map(({ text }) => {
    const tree = treeOf(text);
    return tree ? writesOf(tree) : [];
  });
  return writes?.every((own) => own.length > 0) ? writes.flat() : undefined;
}

/** Code that cannot be parsed may do anything. */
function changesRows(code: string): boolean {
  return piecesOf(code)?.some(pieceChangesRows) ?? true;
}

function pieceChangesRows({ kind, text }: Piece): boolean {
  const tokens = tokensOf(text);
  if (kind === "call" || tokens.some((token) => nameOf(token) === "setval")) return true;
  if (kind === "expression") return false;
  if (kind === "dynamic") {
    const start = tokens[nameOf(tokens[0]) === "format" ? 2 : 0];
    const strings = tokens.filter((token) => token.kind === "string").map(contentOf);
    return start?.kind !== "string" || !DEFINES.test(contentOf(start)) || MAY_CHANGE_ROWS.test(strings.join(" "));
  }
  const tree = treeOf(text);
  if (!tree) return true;
  // A query's functions mostly ask the catalog what there is, which is why the block was written.
  if ("SelectStmt" in tree) return writesOf(tree).length > 0;
  const effect = new RowEffectReader().effectOf({ text, file: "", line: 1, column: 1, tree });
  return effect !== undefined && effect.kind !== "support";
}
