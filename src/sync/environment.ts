// A development database is shared with libraries, platforms and start-up scripts. What no branch has made stays.
import { isMadeBy } from "../migrate/collisions";
import type { MigrationPlan } from "../migrate/plan";
import { listed } from "../migrate/wording";
import type { BuiltModel } from "../model/model";
import type { Change } from "../plan/changes";
import { withBelongings, type Environment, type Scope } from "../plan/scope";
import { OWNER, PUBLIC, type Grant } from "../schema/grants";
import type { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import { findRepository } from "../workspace/git";
import { keptIds } from "../workspace/kept";
import type { Context } from "./database";
import { Branches, grantId, recallTracked } from "./tracked";

export const MADE_BY_NO_BRANCH = "No branch has made this, so something else may need it.";

/** What is set up around a schema, and is never an application's own table or code. */
const SURROUNDING = [
  "schema",
  "extension",
  "default-privileges",
  "event-trigger",
  "publication",
  "server",
  "foreign-data-wrapper",
];

const isSurrounding = ({ kind, name }: SchemaObject, schema: ObjectIndex): boolean =>
  SURROUNDING.includes(kind) || (kind === "table" && schema.find("partition", name) !== undefined);

/** What these changes would remove or alter, and a later comparison would take for the environment if it were not tracked. */
export function mistakable(changes: readonly Change[], live: ObjectIndex): SchemaObject[] {
  return changes
    .flatMap(({ members }) => members)
    .flatMap(({ id, action }) => {
      const object = live.get(id);
      return object && (action === "alter" || isSurrounding(object, live)) ? object : [];
    });
}

export interface Tracking {
  readonly environment: Environment;
  /** Whether it is a table, a view or the like, in one of the model's schemas, that no branch has made. */
  isStray(object: SchemaObject): boolean;
  readonly notes: readonly string[];
}

interface Sides {
  readonly live: ObjectIndex;
  readonly target: ObjectIndex;
  readonly model: BuiltModel;
  readonly scope: Scope;
  readonly migrations?: MigrationPlan;
}

/** Undefined outside git and with no earlier sync, where the model speaks for all of the database. */
export async function trackingOf(
  context: Context,
  sides: Sides,
  asked: readonly string[],
): Promise<Tracking | undefined> {
  const { live, target, model, scope, migrations } = sides;
  const unread = [...(model.unread ?? []), ...(migrations?.sources.paired?.unread ?? [])];
  const isSpokenOf = (object: SchemaObject): boolean =>
    !scope.ignore.matches(object) && !scope.inexpressible.matches(object);
  const extras = live.all.filter(
    (object) => !target.has(object.id) && (!object.parent || unread.length > 0) && isSpokenOf(object),
  );
  const hasOddGrants = live.all.some(
    ({ id, grants }) => grants && JSON.stringify(grants) !== JSON.stringify(target.get(id)?.grants),
  );
  const remembered = recallTracked(context);
  const isInGit = findRepository(context.project.root) !== undefined;
  if (!remembered && !isInGit && unread.length === 0 && keptIds(context.project.root).length === 0) return undefined;
  const needsGit =
    extras.some(({ id }) => !remembered?.has(id)) || (hasOddGrants && scope.roles !== "all" && scope.roles.size > 0);
  const branches = needsGit ? await Branches.of(context.project) : undefined;
  const leaving = migrations?.todo.takeBack.flatMap(({ outline }) => outline ?? []) ?? [];

  const isTracked = (object: SchemaObject): boolean =>
    target.has(object.id) ||
    !!remembered?.has(object.id) ||
    leaving.some((outline) => isMadeBy(object, outline)) ||
    // A file that Lockstep cannot read is in git too, and what it has made must stay.
    (unread.length === 0 && !!branches?.make(object));
  const kept = new Set(extras.length > 0 ? keptIds(context.project.root) : []);
  const isLeftAlone = (object: SchemaObject, schema: ObjectIndex): boolean =>
    unread.length > 0 || kept.has(object.id) || isSurrounding(object, schema);
  const untracked = new Set(extras.filter((object) => !isTracked(object)).map(({ id }) => id));
  const environment: Environment = {
    has: (object, schema) => untracked.has(object.id) && !asked.includes(object.id) && isLeftAlone(object, schema),
    hasOfPublic: (aspect) => !remembered?.has(`${aspect}:schema:public`),
    hasGrant(object: SchemaObject, grant: Grant): boolean {
      const isNamed = grant.role !== OWNER && (grant.role !== PUBLIC || object.id === "schema:public");
      return (
        isNamed &&
        !asked.includes(object.id) &&
        !remembered?.has(grantId(object, grant)) &&
        !branches?.grant(object, grant)
      );
    },
  };
  const all = extras.filter((object) => environment.has(object, live));
  const inside = withBelongings(live, (object) => object.kind === "schema" && all.includes(object));
  const names = all
    .filter(({ id, kind, parent }) => !parent && (kind === "schema" || !inside.has(id)))
    .map(({ id }) => id);
  return {
    environment,
    isStray: ({ id, parent }) => !parent && untracked.has(id),
    notes: [
      ...(names.length > 0
        ? [`Left alone, as no branch has made ${names.length > 1 ? "them" : "it"}: ${listed(names)}.`]
        : []),
      ...(unread.length > 0
        ? [`Lockstep does not read or run ${listed(unread)}, so it leaves alone whatever the model lacks.`]
        : []),
    ],
  };
}
