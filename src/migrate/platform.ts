import type { Platform } from "../model/migrations/tool";
import { withBelongings } from "../plan/scope";
import { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";

/**
 * The model with the platform as the live database has it, in the place of the scratch database's stand-ins. What
 * migrations add to the platform's tables, such as a trigger on auth.users, is still the model's to say.
 */
export function onLivePlatform(
  model: ObjectIndex,
  live: ObjectIndex,
  platform: Platform,
  provided: readonly string[],
): ObjectIndex {
  const standIns = new Set(provided);
  const isHome = ({ kind, name, id }: SchemaObject): boolean =>
    (kind === "schema" && platform.schemas.includes(name)) ||
    (kind === "extension" && (platform.extensions.includes(name) || standIns.has(id)));
  const inside = withBelongings(live, isHome);
  const isUsers = ({ kind, dependsOn }: SchemaObject): boolean =>
    kind === "policy" || (kind === "trigger" && dependsOn.some((id) => !inside.has(id)));
  const own = model.all.filter(({ id }) => !standIns.has(id));
  const taken = new Set(own.map(({ id }) => id));
  const theirs = live.all.filter(
    (object) => (inside.has(object.id) || standIns.has(object.id)) && !isUsers(object) && !taken.has(object.id),
  );
  return new ObjectIndex([...theirs, ...own]);
}
