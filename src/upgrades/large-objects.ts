// Earlier releases kept everything in the database, as large objects whose comments said what each was. This reads them
// as a state of the store. The write that takes that state over removes them.
import * as v from "valibot";
import { codeOf, UserError } from "../errors";
import { copyOut } from "../postgres/copy-text";
import { literal } from "../postgres/quote";
import type { Session } from "../postgres/session";
import { parseStored } from "../store/format";
import type { Commented } from "../store/marker";
import { withItems, type Item } from "../store/state";
import type { Upgrade } from "../store/store";

const ENTRY = "lockstep:shelf:";
const RECORD = /^lockstep:record:([a-z]+):/;
/** What kept the objects that the shelf did not list. */
const USES: Readonly<Record<string, string>> = {
  "lockstep:journal:1": "journal",
  "lockstep:restored:1": "restored",
  "lockstep:migration-patch:1": "patch",
};
const CURE =
  "Lockstep's data is in the large objects whose comments start with \"lockstep:\". psql's \\lo_list shows them.";
/** For rows that a record still names, though they were restored or discarded. */
const NO_FILE = "0".repeat(64);

/** An object is a run of chunks. A chunk has one `text[]` literal for each field, of these lengths in bytes. */
const Chunked = v.looseObject({ oid: v.number(), encoding: v.string(), chunks: v.array(v.array(v.number())) });
type Chunked = v.InferOutput<typeof Chunked>;

type Json = Record<string, unknown>;

export const fromLargeObjects: Upgrade = async (session, objects, state, keep) => {
  const entries = objects.filter(({ comment }) => comment.startsWith(ENTRY)).map(readEntry);
  const records = new Map<string, Json>();
  for (const object of objects) {
    const name = RECORD.exec(object.comment)?.[1];
    if (name) records.set(name, await readRecord(session, name, object, state.restores));
  }
  const layouts = new Map<number, Chunked>();
  withRowsReplaced([entries, ...records.values()], (rows) => layouts.set(rows.oid, rows));

  const files = new Map<number, string>();
  for (const { oid, comment } of objects) {
    const layout = layouts.get(oid);
    if (layout) files.set(oid, await keep.stream(() => rowsOf(session, layout)));
    else if (USES[comment] === "patch") files.set(oid, await keep.stream(() => wholeOf(session, oid)));
  }
  const inStore = ({ chunks, ...rest }: Chunked): Json => ({
    ...rest,
    file: files.get(rest.oid) ?? NO_FILE,
    width: chunks[0]?.length ?? 0,
    bytes: chunks.flat().reduce((total, length) => total + length, 0),
  });

  const items: Item[] = [
    ...entries.map((entry) => ({ id: entry.oid, use: "shelf", entry: withRowsReplaced(entry, inStore) })),
    ...objects.flatMap(({ oid, comment }) => (USES[comment] ? { id: oid, use: USES[comment] } : [])),
  ].map((item) => ({ ...item, file: files.get(item.id) }));
  const stored = [...records].map(([name, json]) => [name, keep.text(JSON.stringify(withRowsReplaced(json, inStore)))]);
  // An earlier release may have run after this one, and its OIDs know nothing of the store's ids.
  const nextId = Math.max(state.nextId, ...[...layouts.keys(), ...objects.map(({ oid }) => oid)].map((oid) => oid + 1));
  const displaced = state.items
    .filter(({ id }) => items.some((item) => item.id === id))
    .map((item, at) => ({ ...item, id: nextId + at }));
  return withItems({ ...state, nextId, records: { ...state.records, ...Object.fromEntries(stored) } }, [
    ...items,
    ...displaced,
  ]);
};

/** Version 2 only added a field. */
function readEntry({ oid, comment }: Commented): Json & { oid: number } {
  const format = { name: "The shelf", version: 2, shape: v.looseObject({}) };
  return { ...parseStored(comment.slice(ENTRY.length), format, CURE), version: 2, oid };
}

/** Two records went by the transaction that wrote their comment. */
async function readRecord(session: Session, name: string, { oid, xid }: Commented, restores: number): Promise<Json> {
  const format = { name: `The ${name} record`, version: Infinity, shape: v.looseObject({}) };
  const record = parseStored((await bytesOf(session, oid)).toString(), format, CURE);
  if (name === "tables") return { ...record, xid };
  return "writer" in record ? { ...record, restores: record.writer === xid ? restores : restores - 1 } : record;
}

/** The JSON, with each mention of stored rows replaced. */
function withRowsReplaced(json: unknown, replace: (rows: Chunked) => unknown): unknown {
  if (Array.isArray(json)) return json.map((each) => withRowsReplaced(each, replace));
  if (typeof json !== "object" || json === null) return json;
  if ("chunks" in json && v.is(Chunked, json)) return replace(json);
  return Object.fromEntries(Object.entries(json).map(([key, value]) => [key, withRowsReplaced(value, replace)]));
}

/** As COPY writes them. The connection is free between chunks. */
async function* rowsOf(session: Session, { oid, encoding, chunks }: Chunked): AsyncGenerator<Buffer> {
  let offset = 0;
  for (const lengths of chunks) {
    const fields = lengths.map((length) => {
      offset += length;
      return `unnest(convert_from(lo_get(${oid}, ${offset - length}, ${length}), ${literal(encoding)})::text[])`;
    });
    const pieces: Buffer[] = [];
    try {
      for await (const piece of copyOut(session, `SELECT ${fields.join(", ")}`, encoding)) pieces.push(piece);
    } catch (error) {
      refuseIfGone(error);
    }
    yield* pieces;
  }
}

async function* wholeOf(session: Session, oid: number): AsyncGenerator<Buffer> {
  yield await bytesOf(session, oid);
}

async function bytesOf(session: Session, oid: number): Promise<Buffer> {
  return (await session.row<{ bytes: Buffer }>("SELECT lo_get($1) AS bytes", [oid]).catch(refuseIfGone)).bytes;
}

function refuseIfGone(cause: unknown): never {
  if (codeOf(cause) !== "42704") throw cause;
  throw new UserError("stale", "Another sync has changed the shelf meanwhile. Nothing was changed.", {
    cure: "Try again.",
    cause,
  });
}
