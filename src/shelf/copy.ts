// Copies positions and entries from one database to another. Both sessions have a transaction open, with the canonical settings.
import { literal } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import { isTrusted, readShelf, type ShelfState } from "./claims";
import { saveEntry, type TableEntry } from "./entry";
import { noteFormerType } from "./former-types";
import { destinationOf } from "./tables";

/** A position that the role may not read is left at its start. */
export async function copyPositions(from: Session, to: Session, schema: ObjectIndex): Promise<void> {
  const sequences = [
    ...schema.ofKind("sequence").map(({ name }) => name),
    ...schema.ofKind("identity").map((own) => own.sequence),
  ];
  for (const sequence of sequences) {
    const { result } = await attempt(from, () =>
      from.row<{ position: string; called: boolean }>(
        `SELECT last_value::text AS position, is_called AS called FROM ${sequence}`,
      ),
    );
    if (result) await to.run(`SELECT setval(${literal(sequence)}, ${result.position}, ${result.called})`);
  }
}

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
