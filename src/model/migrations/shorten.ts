import type { ObjectId } from "../../schema/kind";
import { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";
import type { BuiltModel } from "../model";
import type { SqlTool } from "./tool";

/** PostgreSQL prints these with names that it keeps apart from all the columns of their tables. */
const HAS_QUERY = new Set(["view", "materialized-view", "rule", "policy", "function", "procedure"]);

/**
 * The model of a folder's first `count` migrations, from that of more: all that the others made is left out, and nothing
 * is run. Undefined wherever running them might give another result.
 */
export function shorten(model: BuiltModel, count: number, tool: SqlTool): BuiltModel | undefined {
  const { schema, migrations: facts } = model;
  const later = facts?.migrations.slice(count) ?? [];
  if (!facts || count === 0 || !later.every(({ made }) => made?.isAll)) return undefined;
  if (hasRemarks(model, tool)) return undefined;

  const whole = ObjectIndex.of(schema);
  const gone = new Set(later.flatMap(({ made }) => made?.ids ?? []));
  const stays = (id: ObjectId | undefined): boolean => whole.has(id) && !gone.has(id ?? "");
  const leaving = schema.objects.filter(({ id }) => gone.has(id));
  const lostColumns = leaving.filter(({ kind, parent }) => kind === "column" && stays(parent));
  // A part that a parent table gains is merged with one that a child has already.
  const isEntangled = ({ id, parent, inheritedFrom }: SchemaObject): boolean =>
    (inheritedFrom !== undefined && stays(parent)) ||
    [...whole.dependentsOf(id), ...whole.heirsOf(id)].some((other) => stays(other.id));
  const isReadByQuery = ({ parent = "" }: SchemaObject): boolean =>
    [parent, ...whole.partsOf(parent).map(({ id }) => id)]
      .flatMap((id) => whole.dependentsOf(id))
      .some((user) => HAS_QUERY.has(user.kind) && stays(user.id));
  if (leaving.some(isEntangled) || lostColumns.some(isReadByQuery)) return undefined;

  const withoutSlots = (object: SchemaObject): SchemaObject => {
    if (object.kind !== "table") return object;
    const lost = lostColumns.filter(({ parent }) => parent === object.id).length;
    return lost > 0 ? { ...object, usedColumnSlots: object.usedColumnSlots - lost } : object;
  };
  const objects = schema.objects.filter(({ id }) => stays(id)).map(withoutSlots);
  const files = new Set(later.map(({ file }) => file));
  return {
    ...model,
    schema: { ...schema, objects },
    locations: Object.fromEntries(Object.entries(model.locations).filter(([, { file }]) => !files.has(file))),
    migrations: { ...facts, migrations: facts.migrations.slice(0, count) },
  };
}

/** Nothing says which migration these are about. */
function hasRemarks({ notes, omissions = [], unsynced = [], histories, schema }: BuiltModel, tool: SqlTool): boolean {
  const others = [omissions, unsynced, histories, schema.notCompared];
  return notes.some((note) => note !== tool.note) || others.some((list) => list.length > 0);
}
