import { literal } from "../postgres/quote";
import { regrant } from "../schema/grants";
import type { ObjectId, Phase, PhasedStatement, Rebuild, Statements } from "../schema/kind";
import type { ObjectIndex } from "../schema/object-index";
import { kindOf, type SchemaObject } from "../schema/schema";
import type { Fates } from "./fates";
import type { Node } from "./graph";
import { orderOf } from "./order";

export interface Step extends PhasedStatement {
  readonly object: ObjectId;
}

const PHASES: readonly Phase[] = ["untie", "release", "main", "late"];

/** The statements that bring the fates about, in order. */
export function stepsOf(fates: Fates): Step[] {
  const steps = orderOf(fates).flatMap((node) =>
    [node.host, ...node.guests].flatMap((object) =>
      statementsFor(object, node, fates).map((statement) => ({ ...statement, object: object.id })),
    ),
  );
  return PHASES.flatMap((phase) => steps.filter((step) => step.phase === phase));
}

function statementsFor(object: SchemaObject, node: Node, fates: Fates): PhasedStatement[] {
  const kind = kindOf(object);
  if (node.stage === "stub" || node.stage === "unhook") return phased(kind.stub?.(object) ?? []);
  if (node.stage === "make") return make(object, fates);
  if (fates.all.get(object.id) === "park") return phased(kind.park?.(object, fates) ?? []);
  if (kindOf(node.host).dropRing && node.guests.length > 0) return phased(kind.dropRing?.(object) ?? []);
  const statements = phased(kind.drop?.(object, fates) ?? [`DROP ${kind.reference?.(object)}`]);
  const goesWithParent = object !== node.host && fates.isDropped(object.parent);
  if (goesWithParent) return statements.filter(({ phase }) => phase === "untie" || phase === "release");
  const bare = { ...object, comment: undefined, grants: undefined };
  return kind.isSetting ? [...phased(annotations(object, bare, fates.live)), ...statements] : statements;
}

function make(object: SchemaObject, fates: Fates): PhasedStatement[] {
  const kind = kindOf(object);
  const before = fates.isCreated(object.id) ? undefined : fates.live.get(object.id);
  const isParked = fates.all.get(object.id) === "park";
  const statements = before
    ? [
        ...phased((isParked && kind.unpark?.(object, before, fates)) || []),
        ...phased(kind.alter(before, object, fates)),
      ]
    : phased(kind.create(object, fates));
  // An inherited part may only come into being with a late statement of the parent table.
  const phase = object.inheritedFrom || statements.some((statement) => statement.phase === "late") ? "late" : "main";
  const owner =
    !before && object.owner && object.owner !== fates.role && kind.reference
      ? [`ALTER ${kind.reference(object)} OWNER TO ${object.owner}`]
      : [];
  return [
    ...statements,
    ...[...owner, ...annotations(before, object, fates.target)].map((sql) => ({ sql, phase }) as const),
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
