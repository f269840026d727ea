// A development database is shared with libraries, platforms and start-up scripts. What no branch has made stays.
import { findRepository } from "../git/repository";
import { listed } from "../migrate/wording";
import { withBelongings } from "../plan/scope";
import { OWNER, PUBLIC, type Grant } from "../schema/grants";
import type { SchemaObject } from "../schema/schema";
import { Unknown } from "../unknown";
import { keptIds } from "../workspace/kept";
import type { Sides, Tracking } from "./comparison";
import type { Context } from "../project/database";
import { grantId, recallTracked } from "./tracked";
import { madeByBranches, madeByMigrations, type Doubts } from "./tracking/made-here";

export const MADE_BY_NO_BRANCH = "No branch has made this, so something else may need it.";

const MOST_NAMED = 30;

/**
 * `asked` are the ids of untracked objects that the user wants removed. Undefined outside git and with no earlier sync,
 * where the model speaks for all of the database.
 */
export async function trackingOf(
  context: Context,
  sides: Sides,
  asked: readonly string[],
): Promise<Tracking | undefined> {
  const { root } = context.project;
  const { live, target, model, migrations } = sides;
  const unread = [...(model.unread ?? []), ...(migrations?.sources.paired?.unread ?? [])];
  const { ids: remembered, others } = await recallTracked(context);
  const hasPast = remembered !== undefined || others.length > 0 || findRepository(root) !== undefined;
  if (!hasPast && unread.length === 0 && keptIds(root).length === 0) return undefined;

  const tracked = new Set([...(remembered ?? []), ...(migrations?.kept.ahead ?? [])]);
  const extras = extrasOf(sides, { withParts: unread.length > 0 });
  const doubts = (): Doubts => ({
    objects: extras.filter(({ id }) => !tracked.has(id)),
    grants: oddGrantsOf(sides).filter(({ object, grant }) => !tracked.has(grantId(object, grant))),
  });
  for (const id of migrations ? await madeByMigrations(migrations, doubts()) : []) tracked.add(id);
  // A file that Lockstep cannot read may make here what another branch makes in SQL.
  const ofBranches = unread.length > 0 ? { ...doubts(), objects: [] } : doubts();
  for (const id of await madeByBranches(context, ofBranches)) tracked.add(id);

  const untracked = extras.filter(({ id }) => !tracked.has(id));
  const untrackedIds = new Set(untracked.map(({ id }) => id));
  const belongingTo = (ids: readonly string[]): Set<string> =>
    ids.length > 0 ? withBelongings(live, ({ id }) => ids.includes(id) && !target.has(id)) : new Set();
  const unwanted = belongingTo(asked);
  const kept = belongingTo(untracked.length > 0 ? keptIds(root) : []);
  // What another repository has put there is a difference, which the user decides on.
  const foreign = new Set(others.flatMap((other) => (other instanceof Unknown ? [] : other.record.matched)));
  const leftAlone = untracked.filter(
    ({ id }) => !unwanted.has(id) && (!foreign.has(id) || kept.has(id) || unread.length > 0),
  );
  const leftAloneIds = new Set(leftAlone.map(({ id }) => id));
  const isInside = (object: SchemaObject, ids: ReadonlySet<string>): boolean =>
    [...object.dependsOn, ...(live.find("partition", object.name)?.dependsOn ?? [])].some(
      (id) => id !== object.id && ids.has(id) && (id.startsWith("schema:") || object.kind === "table"),
    );
  const named = leftAlone.filter((object) => !object.parent && !isInside(object, leftAloneIds));
  return {
    environment: {
      has: ({ id }) => leftAloneIds.has(id),
      hasOfPublic: (aspect) => !tracked.has(`${aspect}:schema:public`),
      hasGrant: (object, grant) =>
        isToOthers(object, grant) && !asked.includes(object.id) && !tracked.has(grantId(object, grant)),
    },
    isUntracked: ({ id }) => untrackedIds.has(id),
    isStray: (object) => untrackedIds.has(object.id) && !isInside(object, untrackedIds),
    notes: notesOn(named, unread),
  };
}

/** What the database has and the target lacks. Parts follow their table, unless an unread file may have made them. */
function extrasOf({ live, target, scope }: Sides, { withParts }: { withParts: boolean }): SchemaObject[] {
  const isUnspoken = (object: SchemaObject): boolean =>
    scope.ignore.matches(object) ||
    (scope.inexpressible.matches(object) && (object.parent !== undefined || !scope.isMigrated?.(object)));
  const followsItsColumn = ({ kind, name }: SchemaObject): boolean =>
    kind === "sequence" && live.find("sequence-owner", name) !== undefined;
  const extras = live.all.filter(
    (object) =>
      !target.has(object.id) && (withParts || !object.parent) && !isUnspoken(object) && !followsItsColumn(object),
  );
  if (extras.length === 0) return [];
  const unspoken = withBelongings(live, (object) => !object.parent && !target.has(object.id) && isUnspoken(object));
  return extras.filter(({ id }) => !unspoken.has(id));
}

/** PUBLIC's privileges follow the model, except on the schema `public`, where they come with the server's version. */
function isToOthers({ id }: SchemaObject, { role }: Grant): boolean {
  return role !== OWNER && (role !== PUBLIC || id === "schema:public");
}

/** The grants on the model's objects, to roles that are compared, which the model lacks. */
function oddGrantsOf({ live, target, scope: { roles } }: Sides): Doubts["grants"] {
  if (roles === "all" || roles.size === 0) return [];
  return live.all.flatMap((object) => {
    const wanted = object.grants && target.get(object.id);
    if (!object.grants || !wanted) return [];
    const isWanted = ({ role, privilege }: Grant): boolean =>
      !!wanted.grants?.some((own) => own.role === role && own.privilege === privilege);
    return object.grants
      .filter((grant) => isToOthers(object, grant) && (grant.role === PUBLIC || roles.has(grant.role)))
      .flatMap((grant) => (isWanted(grant) ? [] : { object, grant }));
  });
}

function notesOn(leftAlone: readonly SchemaObject[], unread: readonly string[]): string[] {
  const ids = leftAlone.map(({ id }) => id);
  const them = ids.length > 1 ? "them" : "it";
  return [
    ...(ids.length > 0 ? [`Left alone, as no branch is known to have made ${them}: ${listed(ids, MOST_NAMED)}.`] : []),
    ...(unread.length > 0
      ? [`Lockstep does not read or run ${listed(unread)}, so it leaves alone whatever the model lacks.`]
      : []),
  ];
}
