import { normalGrants, OWNER, PUBLIC, type Grant } from "../schema/grants";
import { sameValue, type ObjectId } from "../schema/kind";
import { ObjectIndex } from "../schema/object-index";
import { kindOf, type SchemaObject } from "../schema/schema";
import { keepLeftAlone } from "./left-alone";
import type { Aspect } from "./patterns";
import { withBelongings, type Scope } from "./scope";

/** What the database is to become: the model, and all of the database that the model does not speak for. */
export interface Goal {
  readonly objects: ObjectIndex;
  /** Objects that are in the goal only because they are in the database. */
  readonly leftAlone: ReadonlySet<ObjectId>;
  readonly notes: readonly string[];
}

/** The role that owns the schema `public` from version 15. pg_dump treats a `public` with another owner as the user's own. */
const DATABASE_OWNER = "pg_database_owner";

/** The comment that `public` has in a new database, which no model has written. */
export const AS_INSTALLED = "standard public schema";

export function goalOf(live: ObjectIndex, model: ObjectIndex, scope: Scope): Goal {
  const ignoredIn = (side: ObjectIndex): Set<ObjectId> =>
    scope.ignore.isEmpty ? new Set() : withBelongings(side, (object) => scope.ignore.matches(object));
  const ignored = new Set([...ignoredIn(live), ...ignoredIn(model)]);
  const aspects = ATTRIBUTES.filter(
    ([aspect]) => scope.ignore.namesAspect(aspect) || scope.inexpressible.namesAspect(aspect),
  );
  const objects = new Map<ObjectId, SchemaObject>();
  for (const object of model.all) {
    const adapted = ignored.has(object.id) ? undefined : adapt(object, live, model, scope, aspects);
    if (adapted && (adapted.grants || !kindOf(adapted).isOnlyGrants)) objects.set(object.id, adapted);
  }
  for (const object of live.all) {
    const remnant = uncomparedGrantsOf(object, scope);
    if (remnant && !objects.has(object.id) && object.dependsOn.every((id) => objects.has(id)))
      objects.set(object.id, remnant);
  }
  const isUntracked = (object: SchemaObject): boolean => !!scope.environment?.has(object);
  const unspoken = withBelongings(
    live,
    (object) =>
      ignored.has(object.id) ||
      (!objects.has(object.id) && (isUnspoken(object, scope) || (object.kind !== "schema" && isUntracked(object)))),
  );
  // What a branch has made in a library's schema still goes with that branch.
  for (const schema of live.ofKind("schema")) if (isUntracked(schema)) unspoken.add(schema.id);
  const kept = [...unspoken].flatMap((id) => (objects.has(id) ? [] : (live.get(id) ?? [])));
  const { leftAlone, notes } = keepLeftAlone(kept, objects, live);
  const goal = ObjectIndex.fromMap(objects);
  // The model's own index may have built its look-ups already.
  const isModel = goal.all.length === model.all.length && goal.all.every((object, at) => object === model.all[at]);
  return { objects: isModel ? model : goal, leftAlone, notes };
}

function isUnspoken(object: SchemaObject, scope: Scope): boolean {
  if (object.kind === "default-privileges" && object.role !== OWNER && !isCompared(object.role, scope)) return true;
  return scope.inexpressible.matches(object) && !scope.isMigrated?.(object);
}

function isCompared(role: string, { roles }: Scope): boolean {
  return role === PUBLIC || role === OWNER || roles === "all" || roles.has(role);
}

/** An object that exists only to carry settings stays for the sake of grants to roles that the model does not mention. */
function uncomparedGrantsOf(object: SchemaObject, scope: Scope): SchemaObject | undefined {
  if (!object.grants || !kindOf(object).isSetting) return undefined;
  const isAllLeft = [scope.ignore, scope.inexpressible].some((patterns) =>
    patterns.matchesAspect("privilege", object.name),
  );
  const grants = normalGrants(object.grants.filter((grant) => isAllLeft || !isCompared(grant.role, scope)));
  return grants && { ...object, grants, comment: undefined };
}

/** The attributes that each aspect stands for. */
const ATTRIBUTES: readonly (readonly [Aspect, readonly string[]])[] = [
  ["comment", ["comment"]],
  ["privilege", ["grants"]],
  ["row-security", ["rowSecurity", "forceRowSecurity"]],
  ["storage", ["options", "tablespace", "accessMethod", "statistics", "storage", "compression"]],
];

/** The model's object with what is not the model's to say: the owner, other roles' grants, and ignored aspects. */
function adapt(
  object: SchemaObject,
  live: ObjectIndex,
  model: ObjectIndex,
  scope: Scope,
  aspects: typeof ATTRIBUTES,
): SchemaObject {
  const current = live.get(object.id);
  if (current === object) return object;
  const owner = current ? current.owner : ownerOfNew(object, live, model, scope);
  let adapted = owner === object.owner ? object : { ...object, owner };
  if (adapted.kind === "schema" && current?.kind === "schema") {
    const isOwnerSaid =
      adapted.publicOwner &&
      current.publicOwner &&
      (!scope.environment?.hasOfPublic("owner") || adapted.publicOwner === "by name");
    if (!isOwnerSaid) adapted = { ...adapted, publicOwner: current.publicOwner };
    if (scope.environment?.hasOfPublic("comment") && adapted.comment === AS_INSTALLED)
      adapted = { ...adapted, comment: current.comment };
  }
  if (!sameValue(object.grants, current?.grants)) {
    const wholeOwner = current && live.wholeOf(current).owner;
    const granted = object.grants?.filter((grant) => isCompared(grant.role, scope) && grant.role !== wholeOwner) ?? [];
    const isGranted = (grant: Grant): boolean =>
      granted.some(({ role, privilege }) => role === grant.role && privilege === grant.privilege);
    const isEnvironment = (grant: Grant): boolean => !isGranted(grant) && !!scope.environment?.hasGrant(object, grant);
    const others = current?.grants?.filter((grant) => !isCompared(grant.role, scope) || isEnvironment(grant)) ?? [];
    adapted = { ...adapted, grants: normalGrants([...granted, ...others]) };
  }
  for (const [aspect, names] of aspects) {
    const isIgnored = scope.ignore.matchesAspect(aspect, object.name);
    const isUnsaid = current && scope.inexpressible.matchesAspect(aspect, object.name) && !scope.isMigrated?.(object);
    if (!isIgnored && !isUnsaid) continue;
    const isTuning = aspect === "storage" || aspect === "row-security";
    if (isTuning && !(current && ["table", "column"].includes(object.kind))) continue;
    for (const name of names.filter((name) => isIgnored || !Reflect.get(object, name))) {
      adapted = { ...adapted, [name]: current && Reflect.get(current, name) };
    }
  }
  return adapted;
}

/** Undefined where the object is simply the connected role's. */
function ownerOfNew(object: SchemaObject, live: ObjectIndex, model: ObjectIndex, scope: Scope): string | undefined {
  if (object.owner === DATABASE_OWNER || scope.roles === "all") return object.owner;
  // A sequence must have the same owner as the table that owns it.
  const owning = object.kind === "sequence" && model.find("sequence-owner", object.name);
  return owning ? live.get(model.find("column", owning.column)?.parent)?.owner : undefined;
}
