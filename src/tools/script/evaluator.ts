// Works out what a config spells out, without running it. Whatever it does not understand is COMPUTED.
import { dirname } from "node:path";
import type {
  BinaryExpression,
  CallExpression,
  ImportDeclaration,
  LogicalExpression,
  NewExpression,
  Node,
  ObjectExpression,
  OptionalCallExpression,
  Statement,
} from "@babel/types";
import type { Variables } from "../../workspace/variables";
import { verbatim } from "../configuration";
import { COMPUTED, Outside, Tree, type Value } from "./values";

export type Call = CallExpression | OptionalCallExpression | NewExpression;

/** What the evaluator may rely on. */
export interface Assumptions {
  readonly file: string;
  /** The folder that the tool is started in. */
  readonly cwd: string;
  /** Undefined if the code may load or set any of them. */
  readonly variables: Variables | undefined;
  /** The names, and as `process.env.NAME` the variables, that the code changes somewhere. */
  readonly changed: ReadonlySet<string>;
}

const ONE_VARIABLE = /^\$\{(\w+)\}$/;
const ENVIRONMENT = /^(process|Bun|import\.meta)\.env$/;
const RETURNS_ITS_ARGUMENT =
  /^(?![.~#]|@\/)(.*\.)?(define\w*Config|DataSource)$|^(String|Number|(Number\.)?parseInt|Object\.freeze)$/;
const READS_VARIABLE = /^(@?prisma\/config\.)?env$/;

/** For example, `{ url: process.env.SHOP ?? "none", port: free() }` is a tree of `${SHOP:-none}` and COMPUTED. */
export class Evaluator {
  /** The default export, or else the first thing made with `new DataSource`. */
  readonly exported: Value = COMPUTED;
  private readonly names = new Map<string, Value>();

  constructor(
    statements: readonly Statement[],
    private readonly assumptions: Assumptions,
  ) {
    this.names.set("__dirname", verbatim(dirname(assumptions.file)));
    this.names.set("undefined", undefined);
    const exports: Value[] = [];
    const sources: Value[] = [];
    for (const whole of statements) if (whole.type === "ImportDeclaration") this.bindImports(whole);
    for (const whole of statements) {
      const statement = whole.type === "ExportNamedDeclaration" ? whole.declaration : whole;
      if (statement?.type === "FunctionDeclaration" && statement.id) this.names.set(statement.id.name, COMPUTED);
      for (const { id, init } of statement?.type === "VariableDeclaration" ? statement.declarations : []) {
        this.bind(id, this.valueOf(init));
        if (init?.type === "NewExpression" && this.nameOf(init.callee).endsWith("DataSource"))
          sources.push(this.valueOf(id));
      }
      const exported = statement && exportedBy(statement);
      if (exported) exports.push(this.valueOf(exported));
    }
    if (!assumptions.changed.has("exports")) this.exported = exports.at(-1) ?? sources[0] ?? COMPUTED;
  }

  /** Such as `dotenv.config`. Empty for what the file itself defines. */
  nameOf(node: Node): string {
    const value = this.valueOf(node);
    return value instanceof Outside ? value.name : "";
  }

  valueOf(node: Node | null | undefined): Value {
    if (!node) return undefined;
    switch (node.type) {
      case "StringLiteral":
      case "NumericLiteral":
        return verbatim(String(node.value));
      case "BooleanLiteral":
        return node.value;
      case "NullLiteral":
        return undefined;
      case "TemplateLiteral":
        return joined(
          node.quasis.flatMap(({ value, tail }, at) => [
            verbatim(value.cooked ?? ""),
            tail ? "" : this.valueOf(node.expressions[at]),
          ]),
          "",
        );
      case "ArrayExpression":
        return joined(
          node.elements.map((element) => this.valueOf(element)),
          ",",
        );
      case "ObjectExpression":
        return this.treeOf(node);
      case "Identifier":
        if (this.assumptions.changed.has(node.name)) return COMPUTED;
        return this.names.has(node.name) ? this.names.get(node.name) : new Outside(node.name);
      case "MetaProperty":
        return new Outside("import.meta");
      case "MemberExpression":
      case "OptionalMemberExpression":
        return this.memberOf(this.valueOf(node.object), this.keyOf(node.property, node.computed));
      case "LogicalExpression":
        return this.eitherOf(node);
      case "BinaryExpression":
        return this.outcomeOf(node);
      case "ConditionalExpression": {
        const isTrue = this.isTrue(this.valueOf(node.test));
        return isTrue === undefined ? COMPUTED : this.valueOf(isTrue ? node.consequent : node.alternate);
      }
      case "CallExpression":
      case "OptionalCallExpression":
      case "NewExpression":
        return this.resultOf(node);
      case "UnaryExpression": {
        const value = this.valueOf(node.argument);
        const isTrue = node.operator === "!" ? this.isTrue(value) : undefined;
        return node.operator === "+" ? value : isTrue === undefined ? COMPUTED : !isTrue;
      }
      case "TSAsExpression":
      case "TSSatisfiesExpression":
      case "TSNonNullExpression":
        return this.valueOf(node.expression);
      default:
        return COMPUTED;
    }
  }

  /** The text that a value has with today's variables. It is undefined for one variable that is not set. */
  textOf(value: Value): string | undefined | typeof COMPUTED {
    const { variables } = this.assumptions;
    if (value === undefined) return undefined;
    if (typeof value !== "string") return COMPUTED;
    if (!variables) return value.replaceAll("\\$", "$");
    if (variables.unsetIn(value)) return ONE_VARIABLE.test(value) ? undefined : COMPUTED;
    return variables.expand(value, this.assumptions.file);
  }

  private isTrue(value: Value): boolean | undefined {
    if (typeof value === "boolean") return value;
    const text = value instanceof Tree ? "an object" : this.textOf(value);
    return text === COMPUTED ? undefined : Boolean(text);
  }

  private bindImports({ source, specifiers }: ImportDeclaration): void {
    for (const specifier of specifiers) {
      const module = moduleNamed(source.value);
      const member = specifier.type === "ImportSpecifier" ? this.keyOf(specifier.imported, false) : undefined;
      this.names.set(specifier.local.name, member === undefined ? module : this.memberOf(module, member));
    }
  }

  private bind(target: Node, value: Value): void {
    if (target.type === "Identifier") this.names.set(target.name, value);
    if (target.type === "RestElement") this.bind(target.argument, COMPUTED);
    if (target.type === "AssignmentPattern") this.bind(target.left, this.orElse(value, this.valueOf(target.right)));
    for (const element of target.type === "ArrayPattern" ? target.elements : [])
      if (element) this.bind(element, COMPUTED);
    for (const part of target.type === "ObjectPattern" ? target.properties : []) {
      if (part.type === "RestElement") this.bind(part, COMPUTED);
      else this.bind(part.value, this.memberOf(value, this.keyOf(part.key, part.computed)));
    }
  }

  private keyOf(key: Node, isComputed: boolean): string | typeof COMPUTED {
    if (key.type === "Identifier" && !isComputed) return key.name;
    return this.textOf(this.valueOf(key)) ?? COMPUTED;
  }

  private memberOf(owner: Value, key: string | typeof COMPUTED): Value {
    if (key === COMPUTED) return COMPUTED;
    if (owner instanceof Tree) return owner.get(key);
    if (!(owner instanceof Outside)) return COMPUTED;
    if (ENVIRONMENT.test(owner.name)) return this.variable(key);
    const name = `${owner.name}.${key}`;
    return name === "import.meta.dirname" ? verbatim(dirname(this.assumptions.file)) : new Outside(name);
  }

  private variable(name: string): Value {
    const { variables, changed } = this.assumptions;
    return variables && /^\w+$/.test(name) && !changed.has(`process.env.${name}`) ? `\${${name}}` : COMPUTED;
  }

  private treeOf({ properties }: ObjectExpression): Tree {
    let tree = new Tree(new Map());
    for (const property of properties) {
      const more = this.entriesOf(property);
      // Keys that cannot be told may replace any of those before them.
      const before = more.isOpen ? [] : tree.entries;
      tree = new Tree(new Map([...before, ...more.entries]), tree.isOpen || more.isOpen);
    }
    return tree;
  }

  private entriesOf(property: ObjectExpression["properties"][number]): Tree {
    if (property.type === "SpreadElement") {
      const spread = this.valueOf(property.argument);
      return spread instanceof Tree ? spread : new Tree(new Map(), this.isTrue(spread) !== false);
    }
    const key = this.keyOf(property.key, property.computed);
    if (key === COMPUTED) return new Tree(new Map(), true);
    return new Tree(new Map([[key, property.type === "ObjectProperty" ? this.valueOf(property.value) : COMPUTED]]));
  }

  private eitherOf({ operator, left, right }: LogicalExpression): Value {
    const first = this.valueOf(left);
    if (operator === "??" && typeof first === "boolean") return first;
    if (operator !== "&&") return this.orElse(first, this.valueOf(right));
    const isTrue = this.isTrue(first);
    return isTrue === undefined ? COMPUTED : isTrue ? this.valueOf(right) : first;
  }

  /** A variable keeps its name, so that a message can say which one is missing. */
  private orElse(first: Value, second: Value): Value {
    const name = typeof first === "string" && ONE_VARIABLE.exec(first)?.[1];
    if (name && !second) return first;
    if (name && typeof second === "string" && /^([^{}]|\$\{\w+\})*$/.test(second)) return `\${${name}:-${second}}`;
    const isTrue = this.isTrue(first);
    return isTrue === undefined ? COMPUTED : isTrue ? first : second;
  }

  private outcomeOf({ operator, left, right }: BinaryExpression): Value {
    const values: Value[] = [this.valueOf(left), this.valueOf(right)];
    // Numbers are text here too, and their sum is not their concatenation.
    const isText = [left, right].some(({ type }) => type === "StringLiteral" || type === "TemplateLiteral");
    if (operator === "+") return isText ? joined(values, "") : COMPUTED;
    const texts = values.map((value) => this.textOf(value));
    if (!/^[=!]==?$/.test(operator) || texts.includes(COMPUTED)) return COMPUTED;
    return (texts[0] === texts[1]) === operator.startsWith("=");
  }

  private resultOf(call: Call): Value {
    const name = this.nameOf(call.callee);
    const given = call.arguments.map((argument) => this.valueOf(argument));
    const [first] = given;
    if (RETURNS_ITS_ARGUMENT.test(name)) return first;
    if (name === "process.cwd") return verbatim(this.assumptions.cwd);
    if (name === "path.join" || name === "path.resolve") return joined(given, "/");
    if (typeof first !== "string") return COMPUTED;
    if (READS_VARIABLE.test(name)) return this.variable(first);
    return name === "require" ? moduleNamed(first) : COMPUTED;
  }
}

const moduleNamed = (source: string): Outside => new Outside(source.replace(/^node:/, ""));

/** What a statement makes the whole of the module, if it does. */
export function exportedBy(statement: Node): Node | undefined {
  if (statement.type === "ExportDefaultDeclaration") return statement.declaration;
  if (statement.type === "TSExportAssignment") return statement.expression;
  const assignment = statement.type === "ExpressionStatement" ? statement.expression : undefined;
  if (assignment?.type !== "AssignmentExpression" || assignment.left.type !== "MemberExpression") return undefined;
  const { object, property } = assignment.left;
  const names = [object, property].map((part) => part.type === "Identifier" && part.name);
  return names.join(".") === "module.exports" ? assignment.right : undefined;
}

function joined(parts: readonly Value[], separator: string): Value {
  return parts.every((part) => typeof part === "string") ? parts.join(separator) : COMPUTED;
}
