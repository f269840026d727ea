// After a plan that touches a few of many relations, only those are read again. The fingerprint proves that this is
// enough: with their share taken out, it is the same before and after.
import type { Actions } from "../plan/actions";
import { differencesBetween } from "../plan/differences";
import type { Session } from "../postgres/session";
import { familyOids, fingerprintShare, fingerprintWithShare } from "../schema/fingerprint";
import { ObjectIndex } from "../schema/object-index";
import { readSchemaInTransaction } from "../schema/read";
import { rankOf, type SchemaObject } from "../schema/schema";
import type { Reading } from "./live-schema";

/** Below this, reading everything takes less time than the proof. */
const FEWEST_OBJECTS = 500;
const LARGEST_SHARE = 0.25;
const RELATIONS = ["table", "view", "materialized-view", "sequence"];

const isRelation = ({ kind }: SchemaObject): boolean => RELATIONS.includes(kind);
const namesOf = (objects: Iterable<SchemaObject>): string[] => [...new Set([...objects].map(({ name }) => name))];

/** Gives nothing where more has changed than was foreseen. */
export type Rereader = () => Promise<Reading | undefined>;

/** Call it before the plan runs. */
export async function prepareRereading(
  session: Session,
  before: Reading,
  actions: Actions,
): Promise<Rereader | undefined> {
  const reach = before.schema.objects.length < FEWEST_OBJECTS ? undefined : reachOf(actions);
  if (!reach) return undefined;
  const names = namesOf(reach.changed);
  const rest = BigInt(before.fingerprint) - (await fingerprintShare(session, names));
  return async () => {
    const { whole, share } = await fingerprintWithShare(session, names);
    if (whole === before.fingerprint) return before;
    if (BigInt(whole) - share !== rest) return undefined;
    const part = await readSchemaInTransaction(session, await familyOids(session, [...names, ...namesOf(reach.used)]));
    const ids = new Set(reach.changed.map(({ id }) => id));
    const stale = withParts(ids, actions.live);
    const fresh = withParts(ids, new ObjectIndex(part.objects));
    const objects = [
      ...before.schema.objects.filter((object) => !stale.has(object)),
      ...part.objects.filter((object) => fresh.has(object)),
    ];
    return { fingerprint: whole, schema: { ...part, objects: objects.sort((a, b) => rankOf(a) - rankOf(b)) } };
  };
}

/** As `prepareRereading`, where migrations take the place of the plan. What they make instead may use relations that were not read. */
export async function prepareExpected(
  session: Session,
  before: Reading,
  actions: Actions,
): Promise<Rereader | undefined> {
  const reread = await prepareRereading(session, before, actions);
  if (!reread) return undefined;
  return async () => {
    const reading = await reread();
    const fresh = reading?.schema.objects.filter((object) => actions.live.get(object.id) !== object) ?? [];
    const foreseen = new ObjectIndex(fresh.flatMap(({ id }) => actions.target.get(id) ?? []));
    return differencesBetween(foreseen, new ObjectIndex(fresh)).size === 0 ? reading : undefined;
  };
}

/** The relations that may read otherwise after the plan, and those that they use. Undefined if anything else may. */
function reachOf({ all, live, target }: Actions): { changed: SchemaObject[]; used: SchemaObject[] } | undefined {
  const wholeIn = (side: ObjectIndex, id: string): SchemaObject[] =>
    [side.get(id) ?? []].flat().map((object) => side.wholeOf(object));
  const changed = new Set([...all.keys()].flatMap((id) => [...wholeIn(live, id), ...wholeIn(target, id)]));
  for (const whole of changed) {
    if (!isRelation(whole)) return undefined;
    // How a view is printed depends on all the columns of its tables. A foreign key only names its own.
    const dependents = [...withParts([whole.id], live)].flatMap(({ id }) => live.dependentsOf(id));
    for (const dependent of dependents) if (dependent.kind !== "foreign-key") changed.add(live.wholeOf(dependent));
  }
  const ids = [...changed].map(({ id }) => id);
  const parts = [live, target].map((side) => ({ side, objects: [...withParts(ids, side)] }));
  if (parts.some(({ objects }) => objects.length > live.all.length * LARGEST_SHARE)) return undefined;
  const used = parts.flatMap(({ side, objects }) =>
    objects.flatMap(({ dependsOn, inheritedFrom = [] }) =>
      [...dependsOn, ...inheritedFrom].flatMap((id) => wholeIn(side, id)),
    ),
  );
  return { changed: [...changed], used: used.filter(isRelation) };
}

function withParts(ids: Iterable<string>, side: ObjectIndex): Set<SchemaObject> {
  const objects = new Set([...ids].flatMap((id) => side.get(id) ?? []));
  for (const { id } of objects) for (const part of side.partsOf(id)) objects.add(part);
  return objects;
}
