// The items of a database: its shelf entries, and the rows that its journals keep. A change rolls back with a savepoint.
import type { Session } from "../postgres/session";
import { withItems, type Item } from "./state";
import { Store } from "./store";

export async function readItems(session: Session): Promise<readonly Item[]> {
  return (await Store.of(session).state()).items;
}

export async function findItem(session: Session, id: number): Promise<Item | undefined> {
  return (await readItems(session)).find((item) => item.id === id);
}

export function newItemId(session: Session): number {
  return Store.of(session).draft.newId();
}

/** Returns its id. It lasts until the end of the transaction, unless it is given a use. */
export async function addItem(session: Session, file: string, use?: Item["use"]): Promise<number> {
  const id = newItemId(session);
  await saveItems(session, [{ id, use, file }]);
  return id;
}

export function saveItems(session: Session, items: readonly Item[]): Promise<void> {
  return Store.of(session).draft.change((state) => withItems(state, items));
}

export function removeItem(session: Session, id: number): Promise<void> {
  return removeItems(session, (item) => item.id === id);
}

export function removeItems(session: Session, isUnwanted: (item: Item) => boolean): Promise<void> {
  return Store.of(session).draft.change((state) => ({
    ...state,
    items: state.items.filter((item) => !isUnwanted(item)),
  }));
}
