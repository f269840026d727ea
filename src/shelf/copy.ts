// Copies entries from one database to another. Both sessions have a transaction open, with the canonical settings.
import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import { isTrusted, readShelf, type ShelfState } from "./claims";
import { saveEntry, type TableEntry } from "./entry";
import { noteFormerType } from "./former-types";
import { destinationOf } from "./tables";

/** The entries keep their ids, and stand to the copied tables as they stood to the originals. */
export async function copyShelf(
  to: Session,
  shelf: ShelfState & { readonly entries: readonly TableEntry[] },
  schema: ObjectIndex,
): Promise<void> {
  for (const entry of shelf.entries) await saveEntry(to, entry);
  const { oids } = await readShelf(to);
  for (const entry of shelf.entries) {
    const table = entry.kind === "rows" ? destinationOf(entry, schema) : entry.table;
    const state = entry.state === "waiting" && !isTrusted(entry, schema, shelf) ? "doubtful" : entry.state;
    await saveEntry(to, { ...entry, state, tableOid: oids.get(table ?? "") ?? null });
  }
  for (const [name, former] of shelf.formerTypes) {
    const column = schema.find("column", name);
    if (column) await noteFormerType(to, column, former);
  }
}
