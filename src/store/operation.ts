import * as v from "valibot";
import type { Files } from "./files";
import { Hash, type Format } from "./format";
import { SyncId } from "./sync-id";

const Shape = v.object({
  version: v.literal(1),
  parent: v.nullable(Hash),
  kind: v.picklist(["apply", "undo", "redo", "restore", "discard", "snapshot"]),
  at: SyncId,
  branch: v.nullable(v.string()),
  commit: v.nullable(v.string()),
  summary: v.string(),
  /** The state after it. */
  state: Hash,
  /** The file with what undo and redo need. */
  details: v.nullable(Hash),
  /** The files that the details refer to. */
  keeps: v.array(Hash),
  /** Files that no earlier operation keeps any longer. */
  discarded: v.array(Hash),
  /** Its parent was made in an earlier database of the same name. */
  followsReset: v.boolean(),
});
export type StoredOperation = v.InferOutput<typeof Shape>;

/** One write transaction. Its id is the hash of its file. */
export interface Operation extends StoredOperation {
  readonly id: string;
}

/** What the work of a transaction says of its operation. */
export interface Description extends Pick<Operation, "kind" | "summary"> {
  /** Any JSON. */
  readonly details?: unknown;
  readonly keeps?: readonly string[];
  readonly discarded?: readonly string[];
}

const OPERATION: Format<StoredOperation> = { name: "The log", version: 1, shape: Shape };

export function readOperation(files: Files, id: string): Operation {
  return { ...files.getJson(id, OPERATION), id };
}

/** The operation and those before it, as far as the collector has left them. */
export function* operationsFrom(files: Files, newest: string | null): Generator<Operation> {
  for (let id = newest; id !== null && files.has(id);) {
    const operation = readOperation(files, id);
    yield operation;
    id = operation.parent;
  }
}
