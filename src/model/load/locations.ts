import type { Node } from "libpg-query";
import { qualified } from "../../postgres/quote";
import { schemasIn } from "../../postgres/scratch-server";
import type { SourceLocation } from "../../protocol/problem";
import { settingOf } from "../sql/screen";
import { locate } from "../sql/statement";
import { bodiesOf, bodyOf, offsetOfByte } from "../sql/tree";
import type { Step } from "./steps";

type Entry = [name: string, location: SourceLocation];

/** Where a step defines each object, by qualified name. A routine's name has no arguments. */
export function locationsOf({ statement, subject, settings }: Step, homeSchema: string): Entry[] {
  if (!subject || subject.action === "drop") return [];
  const { tree, text } = statement;
  const searchPath = settings.map((set) => settingOf(set.tree)).find((set) => set?.name === "search_path")?.value;
  const [schema = "", name = ""] = [schemasIn(searchPath ?? "")[0] ?? homeSchema, ...subject.parts].slice(-2);
  const at = (byte = 0): SourceLocation => locate(statement, offsetOfByte(text, byte));
  if (subject.isGlobal) return [[qualified(name), at()]];

  const entries = partsOf(tree).map(([part, byte]): Entry => [qualified(schema, name, part), at(byte)]);
  const rename = bodyOf(tree, "RenameStmt");
  const sibling = bodyOf(tree, "IndexStmt")?.idxname ?? (rename?.subname ? undefined : rename?.newname);
  if (sibling) entries.push([qualified(schema, sibling), at()]);
  if (subject.action === "create") entries.push([qualified(schema, name), at()]);
  return entries;
}

/** The names of the columns, constraints, triggers, rules and policies that a statement adds, with their byte offsets. */
function partsOf(tree: Node | undefined): [string, number | undefined][] {
  const table = bodyOf(tree, "CreateStmt") ?? bodyOf(tree, "CreateForeignTableStmt")?.base;
  const added = bodiesOf(bodyOf(tree, "AlterTableStmt")?.cmds, "AlterTableCmd").flatMap(({ def }) => def ?? []);
  const elements = table?.tableElts ?? added;
  const columns = bodiesOf(elements, "ColumnDef");
  const constraints = bodiesOf([...elements, ...columns.flatMap((column) => column.constraints ?? [])], "Constraint");
  const rename = bodyOf(tree, "RenameStmt");
  const whole =
    bodyOf(tree, "CreateTrigStmt")?.trigname ??
    bodyOf(tree, "RuleStmt")?.rulename ??
    bodyOf(tree, "CreatePolicyStmt")?.policy_name ??
    (rename?.subname && rename.newname);
  return [
    ...columns.map(({ colname, location }) => ({ name: colname, location })),
    ...constraints.map(({ conname, location }) => ({ name: conname, location })),
    { name: whole, location: 0 },
  ].flatMap(({ name, location }) => (name ? [[name, location]] : []));
}
