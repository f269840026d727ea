import { literal } from "../postgres/quote";
import { regrant } from "../schema/grants";
import type { ObjectId, Phase, PhasedStatement, Rebuild, Statements } from "../schema/kind";
import type { ObjectIndex } from "../schema/object-index";
import { kindOf, type SchemaObject } from "../schema/schema";
import type { Actions } from "./actions";
import type { Node } from "./graph";
import { orderOf } from "./order";

export interface Step extends PhasedStatement {
  readonly object: ObjectId;
}

const PHASES: readonly Phase[] = ["untie", "release", "main", "late"];

/** The statements that bring the actions about, in order. */
export function stepsOf(actions: Actions): Step[] {
  const steps = orderOf(actions).flatMap((node) =>
    [node.host, ...node.guests].flatMap((object) =>
      statementsFor(object, node, actions).map((statement) => ({ ...statement, object: object.id })),
    ),
  );
  return PHASES.flatMap((phase) => steps.filter((step) => step.phase === phase));
}

function statementsFor(object: SchemaObject, node: Node, actions: Actions): PhasedStatement[] {
  const kind = kindOf(object);
  if (node.stage === "stub" || node.stage === "unhook") return phased(kind.stub?.(object) ?? []);
  if (node.stage === "make") return make(object, actions);
  if (actions.all.get(object.id) === "park") return phased(kind.park?.(object, actions) ?? []);
  if (kindOf(node.host).dropCycle && node.guests.length > 0) return phased(kind.dropCycle?.(object) ?? []);
  const statements = phased(kind.drop?.(object, actions) ?? [`DROP ${kind.reference?.(object)}`]);
  const goesWithParent = object !== node.host && actions.isDropped(object.parent);
  if (goesWithParent) return statements.filter(({ phase }) => phase === "untie" || phase === "release");
  const bare = { ...object, comment: undefined, grants: undefined };
  return kind.isSetting ? [...phased(annotations(object, bare, actions.live)), ...statements] : statements;
}

function make(object: SchemaObject, actions: Actions): PhasedStatement[] {
  const kind = kindOf(object);
  const before = actions.isCreated(object.id) ? undefined : actions.live.get(object.id);
  const isParked = actions.all.get(object.id) === "park";
  const statements = before
    ? [
        ...phased((isParked && kind.unpark?.(object, before, actions)) || []),
        ...phased(kind.alter(before, object, actions)),
      ]
    : phased(kind.create(object, actions));
  // An inherited part may only come into being with a late statement of the parent table.
  const phase = object.inheritedFrom || statements.some((statement) => statement.phase === "late") ? "late" : "main";
  const owner =
    !before && object.owner && object.owner !== actions.role && kind.reference
      ? [`ALTER ${kind.reference(object)} OWNER TO ${object.owner}`]
      : [];
  return [
    ...statements,
    ...[...owner, ...annotations(before, object, actions.target)].map((sql) => ({ sql, phase }) as const),
  ];
}

/** The statements that give an object its comment and its privileges. */
export function annotations(before: SchemaObject | undefined, after: SchemaObject, schema: ObjectIndex): string[] {
  const kind = kindOf(after);
  const isCommented = before?.comment !== after.comment && kind.reference;
  return [
    ...(isCommented ? [`COMMENT ON ${kind.reference?.(after)} IS ${literal(after.comment ?? null)}`] : []),
    ...regrant(before?.grants ?? [], after.grants ?? [], {
      owner: schema.wholeOf(after).owner ?? "CURRENT_USER",
      privilege: (name) => kind.privilege?.(after, name) ?? name,
    }).map((sql) => kind.wrapGrant?.(after, sql) ?? sql),
  ];
}

export function phased(statements: Statements | Rebuild): PhasedStatement[] {
  if (typeof statements === "string") throw new Error(`An object that needs a ${statements} was left to be altered.`);
  return statements.flatMap((statement) => {
    if (!statement) return [];
    return typeof statement === "string" ? { sql: statement, phase: "main" } : statement;
  });
}
