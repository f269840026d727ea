// The marker names what is on the shelf. So where the store is missing, as for a colleague who has restored a dump, a
// sync knows what it would have brought back, and stops.
import { inTerminal } from "../audience";
import { shortName } from "../plan/wording";
import { nameParts, qualified } from "../postgres/quote";
import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import type { Label, MissingItem } from "../store/state";
import { Store } from "../store/store";
import { Unknown } from "../unknown";
import { objectOf, type Entry } from "./entry";
import { obstaclesOf } from "./tables";

export function labelOf(entry: Entry): Label {
  const { oid: id, kind, shelvedAt } = entry;
  const isWaiting = kind === "sequence" || entry.state === "waiting";
  const migration = kind === "sequence" ? undefined : entry.owner?.migration;
  return { id, kind, object: objectOf(entry), shelvedAt, isWaiting, migration };
}

export async function readMissing(session: Session): Promise<readonly MissingItem[]> {
  return (await Store.of(session).state()).missing;
}

export function forgetMissing(session: Session, items: readonly MissingItem[]): Promise<void> {
  const isKept = ({ id }: MissingItem): boolean => !items.some((item) => item.id === id);
  return Store.of(session).draft.change((state) => ({ ...state, missing: state.missing.filter(isKept) }));
}

/** Whether the item would come back on the way from one schema to the other. */
export function isDue({ kind, object, isWaiting, migration }: Label, from: ObjectIndex, to: ObjectIndex): boolean {
  const parts = nameParts(object);
  const table = qualified(...parts.slice(0, 2));
  const column = parts.length > 2 ? qualified(...parts.slice(2)) : undefined;
  const place = kind === "sequence" ? `sequence:${object}` : `${column === undefined ? "table" : "column"}:${object}`;
  if (!to.has(place) || (!isWaiting && migration === undefined)) return false;
  if (!from.has(place)) return true;
  if (!isWaiting || kind === "sequence") return false;
  return kind === "column" || obstaclesOf(table, column, from) !== obstaclesOf(table, column, to);
}

/** What to say of the missing items that `isNeeded` picks. Undefined if there are none. */
export async function lackOf(session: Session, isNeeded: (item: MissingItem) => boolean): Promise<Unknown | undefined> {
  const needed = (await readMissing(session)).filter(isNeeded);
  if (needed.length === 0) return undefined;
  const names = [...new Set(needed.map(({ object }) => shortName(object)))].join(", ");
  const ids = needed.map(({ id }) => id).join(" ");
  const { logFolder } = await Store.of(session).files();
  return new Unknown(
    `What was shelved of ${names} would come back, but the store that has it is not here.`,
    `Put ${logFolder} back, or sync where it was shelved. To go on without it, ${inTerminal(`run "lockstep shelf discard ${ids}"`, "discard it from the shelf")}.`,
  );
}

/** Call it before migrations are run or taken back. */
export async function requireShelfOf(session: Session, migrations: readonly { name: string }[]): Promise<void> {
  const lack = await lackOf(session, ({ migration }) => migrations.some(({ name }) => name === migration));
  if (lack) throw lack.refusal("shelf");
}
