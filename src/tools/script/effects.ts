// What a config does besides spelling out values: it may load variables, set them, or change its objects later.
import { resolve } from "node:path";
import type { Node, Statement } from "@babel/types";
import type { OwnEnvFiles } from "../../workspace/variables";
import type { ProjectFiles } from "../configuration";
import { exportedBy, type Assumptions, type Call, type Evaluator } from "./evaluator";
import { Imports } from "./imports";
import { COMPUTED, Outside, Tree, valueAt } from "./values";

const LOADS_FILES = /^(dotenv|@dotenvx\/dotenvx)(\.default)?\.config$|^process\.loadEnvFile$/;
const LOADS_BY_IMPORT = /^(dotenv|@dotenvx\/dotenvx)\/config(\.js)?$/;
const OF_PROJECT = /^([.~#]|@\/)/;
const CHANGES_LIST = /^(push|unshift|splice|pop|shift)$/;
const ONLY_READS = /^((Optional)?MemberExpression|SpreadElement|TSAsExpression)$/;

export class Effects {
  /** See `Assumptions`. */
  readonly changed = new Set<string>();
  /** In the order in which they are loaded. Undefined if that cannot be told. */
  loads: OwnEnvFiles[] | undefined = [];
  private readonly imports: Imports;

  constructor(
    statements: readonly Statement[],
    private readonly evaluator: Evaluator,
    private readonly script: Pick<Assumptions, "file" | "cwd">,
    private readonly project: ProjectFiles,
  ) {
    this.imports = new Imports(project);
    for (const statement of statements) this.visit(exportedBy(statement) ?? statement, true);
  }

  /** `isCertain`: no condition, loop or function stands between the node and the top of the file. */
  private visit(node: Node, isCertain: boolean): void {
    if (node.type === "ImportDeclaration" && node.importKind !== "type")
      this.noteImport(node.source.value, node.specifiers.length > 0);
    if ((node.type === "ExportAllDeclaration" || node.type === "ExportNamedDeclaration") && node.source)
      this.noteImport(node.source.value, true);
    if (this.handsOnEnvironment(node, isCertain)) this.loads = undefined;
    if (node.type === "AssignmentExpression") this.noteChange(node.left);
    if (node.type === "UpdateExpression") this.noteChange(node.argument);
    if (node.type === "UnaryExpression" && node.operator === "delete") this.noteChange(node.argument);
    if (node.type === "CallExpression") this.noteCall(node, isCertain);
    if (node.type === "ExpressionStatement" && node.expression.type === "CallExpression")
      this.noteCommand(node.expression);
    const isStraight = /^(ExpressionStatement|VariableDeclarat|CallExpression|MemberExpression)/.test(node.type);
    for (const child of Object.values(node).flat()) if (isNode(child)) this.visit(child, isCertain && isStraight);
  }

  private noteImport(source: string, isForValues: boolean): void {
    if (LOADS_BY_IMPORT.test(source)) {
      const named = this.project.variables.get("DOTENV_CONFIG_PATH");
      this.loads?.push({ files: [resolve(this.script.cwd, named ?? ".env")] });
    } else if (this.loads && this.imports.maySetVariables({ source, from: this.script.file, isForValues }))
      this.loads = undefined;
  }

  /** A function, or a name that the evaluator does not follow, may then set any variable. */
  private handsOnEnvironment(node: Node, isCertain: boolean): boolean {
    if (ONLY_READS.test(node.type)) return false;
    if (node.type === "VariableDeclarator" && (isCertain || node.id.type === "ObjectPattern")) return false;
    const parts = Object.values(node).flat().filter(isNode);
    const mayBeIt = (part: Node): boolean => node.type === "CallExpression" || ONLY_READS.test(part.type);
    return parts.some((part) => mayBeIt(part) && this.evaluator.nameOf(part) === "process.env");
  }

  private noteCall(call: Call, isCertain: boolean): void {
    const { callee } = call;
    const [first] = call.arguments;
    const name = callee.type === "Import" ? "require" : this.evaluator.nameOf(callee);
    if (name === "require" && first?.type === "StringLiteral") this.noteImport(first.value, true);
    else if (name === "require") this.loads = undefined;
    if (name === "Object.assign" && first) this.noteChange(first);
    if (callee.type === "MemberExpression" && callee.property.type === "Identifier")
      if (CHANGES_LIST.test(callee.property.name)) this.noteChange(callee.object);
    if (!LOADS_FILES.test(name)) return;
    const load = this.loadOf(call);
    if (load && (isCertain || !first)) this.loads?.push(load);
    else this.loads = undefined;
  }

  /** A call whose result is not used is there for what it does. */
  private noteCommand(call: Call): void {
    const { callee } = call;
    const name = this.evaluator.nameOf(callee);
    const [first] = call.arguments;
    if (name === "require" && first?.type === "StringLiteral") this.noteImport(first.value, false);
    if (OF_PROJECT.test(name)) this.loads = undefined;
    if (name.startsWith("console.")) return;
    for (const argument of call.arguments)
      if (this.evaluator.valueOf(argument) instanceof Tree) this.noteChange(argument);
  }

  private loadOf({ arguments: [first] }: Call): OwnEnvFiles | undefined {
    const options = this.evaluator.valueOf(first);
    const paths = this.evaluator.textOf(typeof options === "string" ? options : valueAt(options, "path"));
    const overrides = valueAt(options, "override") ?? false;
    const hasConvention = valueAt(options, "convention") !== undefined;
    if (paths === COMPUTED || typeof overrides !== "boolean" || hasConvention) return undefined;
    const files = (paths ?? ".env").split(",").map((path) => resolve(this.script.cwd, path));
    return { files: overrides ? files.toReversed() : files, overrides };
  }

  private noteChange(target: Node): void {
    const isEnvironment = (node: Node): boolean => this.evaluator.nameOf(node) === "process.env";
    if (isEnvironment(target)) this.loads = undefined;
    else if (target.type === "Identifier") this.changed.add(target.name === "module" ? "exports" : target.name);
    else if (target.type === "MemberExpression" && !target.computed && isEnvironment(target.object))
      this.changed.add(`process.env.${target.property.type === "Identifier" ? target.property.name : ""}`);
    else if (target.type === "MemberExpression") this.noteChangeWithin(target.object);
    else if (target.type !== "ObjectExpression")
      for (const child of Object.values(target).flat()) if (isNode(child)) this.noteChange(child);
  }

  /** Setting a member of a global or a package, as in `pg.defaults.ssl = true`, leaves the rest of it as it is. */
  private noteChangeWithin(owner: Node): void {
    const value = this.evaluator.valueOf(owner);
    if (!(value instanceof Outside) || /^(module|exports|process\.env)\b/.test(value.name)) this.noteChange(owner);
  }
}

function isNode(value: unknown): value is Node {
  return typeof value === "object" && value !== null && "type" in value && typeof value.type === "string";
}
