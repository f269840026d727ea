// A discard also deletes what earlier operations hold of the same thing: it may have been shelved, restored and shelved again.
import * as v from "valibot";
import type { Session } from "../postgres/session";
import { readDetails, readLog } from "../store/log";
import { stateAfter } from "../store/position";
import { Store } from "../store/store";
import { objectOf, type Entry } from "./entry";

const Held = v.object({ file: v.string(), table: v.string(), column: v.optional(v.string()) });

const Imaged = v.object({ file: v.string(), imageOf: v.string() });

/** The files in the log with rows of the same tables, or values of the same columns. */
export async function filesInLog(session: Session, entries: readonly Entry[]): Promise<string[]> {
  const objects = new Set(entries.map(objectOf));
  const tables = new Set(entries.flatMap((entry) => (entry.kind === "sequence" ? [] : entry.table)));
  const files = await Store.of(session).files();
  const found = new Set<string>();
  function search(json: unknown): void {
    if (typeof json !== "object" || json === null) return;
    if ("imageOf" in json && v.is(Imaged, json) && tables.has(json.imageOf)) found.add(json.file);
    if (!("file" in json) || !v.is(Held, json)) Object.values(json).forEach(search);
    else if (objects.has(json.column === undefined ? json.table : `${json.table}.${json.column}`)) found.add(json.file);
  }
  for (const operation of await readLog(session)) {
    search(stateAfter(files, operation.id).items);
    if (operation.keeps.length > 0) search(await readDetails(session, operation));
  }
  return [...found];
}
