// What a config in JavaScript or TypeScript spells out. It is not run, so whatever it computes is left out.
import { dirname } from "node:path";
import { parse } from "@babel/parser";
import type { CallExpression, NewExpression, Node, Statement } from "@babel/types";
import { verbatim } from "./configuration";
import { parsedJson, unreadable, type Values } from "./formats";

/** In text, a variable of the environment is written as lockstep.json writes it: `${NAME}` or `${NAME:-default}`. */
type Value = string | { readonly [key: string]: Value | undefined };

const ONE_VARIABLE = /^\$\{(\w+)\}$/;
const AS_IT_IS = /^(define\w*Config|DataSource|String|Number|parseInt)$/;

/** The config's default export, or else its DataSource, as flat keys. What it computes has a key and no value. */
export function valuesOfScript({ file, text }: { file: string; text: string }): Values {
  const constants = new Map<string, Value | undefined>([["__dirname", verbatim(dirname(file))]]);

  function valueOf(node: Node | null | undefined): Value | undefined {
    switch (node?.type) {
      case "StringLiteral":
      case "NumericLiteral":
        return verbatim(String(node.value));
      // It leaves no key behind, as a setting that is left out does.
      case "NullLiteral":
        return {};
      case "TemplateLiteral":
        return joined(
          node.quasis.flatMap(({ value, tail }, at) => [
            verbatim(value.cooked ?? ""),
            tail ? "" : valueOf(node.expressions[at]),
          ]),
          "",
        );
      case "ArrayExpression":
        return joined(node.elements.map(valueOf), ",");
      case "ObjectExpression":
        return Object.fromEntries(
          node.properties.flatMap((property) => {
            if (property.type === "ObjectProperty") return [[nameOf(property.key), valueOf(property.value)]];
            const spread = property.type === "SpreadElement" && valueOf(property.argument);
            return typeof spread === "object" ? Object.entries(spread) : [];
          }),
        );
      case "Identifier":
        return constants.get(node.name);
      case "MemberExpression":
        return node.computed && node.property.type !== "StringLiteral"
          ? undefined
          : memberOf(node.object, nameOf(node.property));
      case "LogicalExpression":
        return node.operator === "&&" ? undefined : orElse(valueOf(node.left), valueOf(node.right));
      case "ConditionalExpression":
        return valueOf(node.test) === valueOf(node.consequent)
          ? orElse(valueOf(node.test), valueOf(node.alternate))
          : undefined;
      case "CallExpression":
      case "NewExpression":
        return resultOf(node);
      case "UnaryExpression":
        return node.operator === "+" ? valueOf(node.argument) : undefined;
      case "TSAsExpression":
      case "TSSatisfiesExpression":
      case "TSNonNullExpression":
        return valueOf(node.expression);
      default:
        return undefined;
    }
  }

  function memberOf(owner: Node | null | undefined, name: string): Value | undefined {
    const value = valueOf(owner);
    if (typeof value === "object") return value[name];
    return owner && nameOf(owner) === "env" ? `\${${name}}` : undefined;
  }

  function resultOf(call: CallExpression | NewExpression): Value | undefined {
    const [name, given] = [nameOf(call.callee), call.arguments.map(valueOf)];
    if (name === "env") return typeof given[0] === "string" ? `\${${given[0]}}` : undefined;
    if (name === "join" || name === "resolve") return joined(given, "/");
    return AS_IT_IS.test(name) ? given[0] : undefined;
  }

  let exported: Value | undefined;
  for (const whole of statementsOf(file, text)) {
    const statement = whole.type === "ExportNamedDeclaration" ? whole.declaration : whole;
    for (const { id, init } of statement?.type === "VariableDeclaration" ? statement.declarations : []) {
      if (id.type === "Identifier") constants.set(id.name, valueOf(init));
      if (init?.type === "NewExpression") exported ??= valueOf(init);
      for (const part of id.type === "ObjectPattern" ? id.properties : [])
        if (part.type === "ObjectProperty" && part.value.type === "Identifier")
          constants.set(part.value.name, memberOf(init, nameOf(part.key)));
    }
    if (statement?.type === "ExportDefaultDeclaration") exported = valueOf(statement.declaration) ?? exported;
    const assignment = statement?.type === "ExpressionStatement" ? statement.expression : undefined;
    if (assignment?.type === "AssignmentExpression" && nameOf(assignment.left) === "exports")
      exported = valueOf(assignment.right);
  }
  return Object.fromEntries(flattened(exported));
}

function statementsOf(file: string, text: string): Statement[] {
  const script = file.endsWith(".json") ? `export default ${JSON.stringify(parsedJson(file, text))}` : text;
  try {
    return parse(script, { sourceType: "module", errorRecovery: true, plugins: ["typescript", "decorators"] }).program
      .body;
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    throw unreadable(
      file,
      /ts$/.test(file) ? "TypeScript" : "JavaScript",
      Number(/\((\d+):/.exec(error.message)?.[1] ?? 1),
    );
  }
}

/** Of `a.b`, it is `b`. */
function nameOf(node: Node): string {
  if (node.type === "MemberExpression") return nameOf(node.property);
  return node.type === "Identifier" ? node.name : node.type === "StringLiteral" ? node.value : "";
}

function joined(parts: readonly (Value | undefined)[], separator: string): string | undefined {
  return parts.every((part) => typeof part === "string") ? parts.join(separator) : undefined;
}

function orElse(first: Value | undefined, second: Value | undefined): Value | undefined {
  const name = typeof first === "string" && ONE_VARIABLE.exec(first)?.[1];
  return name && second && typeof second === "string" ? `\${${name}:-${second}}` : first;
}

function flattened(value: Value | undefined, key = ""): [string, string | undefined][] {
  if (typeof value !== "object") return [[key, value]];
  return Object.entries(value).flatMap(([name, inner]) => flattened(inner, key ? `${key}.${name}` : name));
}
