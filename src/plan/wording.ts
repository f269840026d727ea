import { shortName } from "../protocol/wording";
import type { PlanView } from "../schema/kind";
import type { ObjectIndex } from "../schema/object-index";
import { kindOf, type SchemaObject } from "../schema/schema";
import type { Change } from "./changes";
import type { Difference } from "./differences";
import type { Actions } from "./actions";
import { annotations, phased } from "./steps";

export { shortName };

export function nounOf(object: SchemaObject): string {
  if (object.kind === "constraint")
    return object.primary ? "primary key" : `${object.uniqueColumns ? "unique" : "exclusion"} constraint`;
  if (object.kind === "table" && object.server) return "foreign table";
  return kindOf(object).noun ?? object.kind.replaceAll("-", " ");
}

const VERBS = { create: "Add", drop: "Remove", alter: "Change" } as const;

export function titleOf(change: Change, { live }: Actions): string {
  const { action, object } = change;
  const name = shortName(object.name);
  if (object.kind === "partition" && action !== "alter") {
    return `${action === "create" ? `Attach ${name} to` : `Detach ${name} from`} ${shortName(object.of)}`;
  }
  const own = change.members.filter((member) => member.object.name === object.name);
  const details = new Set(action === "alter" ? own.flatMap((member) => detailsOf(member, live)) : []);
  return `${VERBS[action]} ${nounOf(object)} ${name}${details.size > 0 ? `: ${[...details].join(", ")}` : ""}`;
}

function detailsOf({ action, object, attributes }: Difference, live: ObjectIndex): string[] {
  if (action !== "alter")
    return [`${VERBS[action].toLowerCase()} ${object.kind.replace("sequence-owner", "owning column")}`];
  if (object.kind === "default" || object.kind === "identity") return [object.kind];
  const before = live.get(object.id);
  return attributes.flatMap((attribute) => {
    if (object.kind === "column" && before?.kind === "column") {
      if (attribute === "type") return `${shortName(before.type)} to ${shortName(object.type)}`;
      if (attribute === "notNull") return object.notNull ? "required" : "optional";
    }
    if (object.kind === "enum" && before?.kind === "enum" && attribute === "labels") {
      const beyond = (a: readonly string[], b: readonly string[], verb: string): string[] =>
        a.filter((label) => !b.includes(label)).map((label) => `${verb} '${label}'`);
      const moves = [...beyond(object.labels, before.labels, "add"), ...beyond(before.labels, object.labels, "remove")];
      return moves.length > 0 ? moves : "order of labels";
    }
    return attribute === "grants" ? "privileges" : attribute.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
  });
}

/** The table that a change is shown under, or else the object itself. */
export function groupOf({ object }: Change, { live, target }: Actions): string {
  return shortName((target.has(object.id) ? target : live).wholeOf(object).name);
}

/** The definition of a change's object on one side, as SQL for a person to read. Null where the side lacks it. */
export function definitionOf(change: Change, side: ObjectIndex, version: number): string | null {
  const object = side.get(change.id);
  if (!object) return null;
  const plan = fromNothing(side, version);
  const isShown = (part: SchemaObject): boolean =>
    change.action !== "alter" || object.kind === "column" || part.kind === "sequence-owner";
  const parts = side.partsOf(object.id).filter(isShown);
  const lines = [object, ...parts, ...parts.flatMap((part) => side.partsOf(part.id))].flatMap((shown) => {
    const kind = kindOf(shown);
    const described = shown === object ? kind.describe?.(shown, plan) : undefined;
    const statements =
      described && shown.kind !== "column" ? [] : phased(kind.create(shown, plan)).map(({ sql }) => sql);
    const rest = [...statements, ...annotations(undefined, shown, side)].map((sql) => `${sql};`);
    return described ? [described, ...rest] : rest;
  });
  return lines.join("\n");
}

/** A plan in which every object is new, and as much as possible is written into its parent. */
function fromNothing(side: ObjectIndex, version: number): PlanView {
  const plan: PlanView = {
    version,
    live: side,
    target: side,
    isCreated: () => true,
    isDropped: () => false,
    isInlined(id) {
      const object = side.get(id);
      return !!object && (kindOf(object).inline?.(object, plan) ?? "never") !== "never";
    },
    followsParentTable: () => false,
    awaitsValues: () => false,
  };
  return plan;
}
