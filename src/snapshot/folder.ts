// The snapshots lie beside the logs, and not in one, as they are to outlast a database and its server.
//
//   store/snapshots/DATABASE/list/ID.json   a header
//   store/snapshots/DATABASE/files/HASH     contents, schemas and rows, each stored once
//   store/snapshots/DATABASE/seen.json      how the rows last stood, which tells of a reset
//   store/snapshots/DATABASE/discard.json   a discard that has still to delete snapshots
import { join } from "node:path";
import * as v from "valibot";
import { fileNameFor, storeFolder } from "../workspace/home";

/** It becomes part of a path. */
export const SnapshotId = v.pipe(v.string(), v.regex(/^[0-9a-f]{12}$/));

export const snapshotsFolder = (root: string): string => join(storeFolder(root), "snapshots");

/** `database` is its host, port and name. */
export const folderOfDatabase = (root: string, database: string): string =>
  join(snapshotsFolder(root), fileNameFor(database));

export const headerFile = (folder: string, id: string): string => join(folder, "list", `${id}.json`);
