// Gives a database the shelf and the record of migrations that a snapshot has.
import * as v from "valibot";
import type { Transaction } from "../engine/transaction";
import { JOURNALS, NO_JOURNALS, Text, writeRecords } from "../migrate/record";
import { revealedJson } from "../secrets";
import { entryIn, isBlank } from "../shelf/entry";
import { newItemId, saveItems } from "../store/items";
import { EMPTY_STATE, filesOf, type Item } from "../store/state";
import { Store } from "../store/store";
import type { Contents, Snapshot } from "./format";
import { takeOverRecords, type Records } from "./records";

const NO_RECORDS: Records = { state: EMPTY_STATE, tables: [], isCurrent: true, formerTypes: [], emptied: [] };

interface Source {
  readonly snapshot: Snapshot;
  readonly keepsShelf: boolean;
}

/** `before` is what the database had. */
export async function restoreShelf(transaction: Transaction, source: Source, before: Contents): Promise<void> {
  const { session, live } = transaction;
  const { files } = source.snapshot;
  const { records = NO_RECORDS, ran, texts } = source.snapshot.contents;
  const log = await Store.of(session).files();
  for (const hash of new Set(filesOf(records.state))) log.copyFrom(files, hash);
  transaction.emptied = await takeOverRecords(session, records, live);
  if (ran) {
    const journals = (await JOURNALS.read(session)) ?? NO_JOURNALS;
    const seen =
      texts === undefined ? {} : v.parse(v.record(v.string(), Text), JSON.parse(revealedJson(files.getText(texts))));
    const history = ran.histories.find((name) => live.find("table", name));
    await writeRecords(session, { ...ran, journals: { ...journals, texts: { ...journals.texts, ...seen } } }, history);
  }
  await transaction.doubtReusedKeys(live);
  if (!source.keepsShelf) return;
  const own = (before.records?.state.items ?? []).filter(
    (item) => holdsWork(item) && !records.state.items.some(({ file }) => file === item.file),
  );
  // Their keys belong to other rows now, so they come back only when the user asks.
  await saveItems(
    session,
    own.map((item) => ({ ...item, id: newItemId(session), isInherited: true })),
  );
}

/** What values were before a conversion means nothing without their rows. */
function holdsWork(item: Item): boolean {
  const entry = entryIn(item);
  return !!entry && (entry.kind === "rows" || entry.kind === "column") && !isBlank(entry);
}
