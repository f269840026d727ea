// How a database's rows stood when Lockstep last saved them. Each look reads this one small file to notice a reset.
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import * as v from "valibot";
import { readText, writeText } from "../files";
import type { Session } from "../postgres/session";
import type { Context } from "../project/database";
import { identityOfDatabase } from "../project/guard";
import type { Project } from "../protocol/project";
import { currentTables, NotedTable, withoutTheirRows } from "../shelf/samples";
import { FILE_MODE, makeFolder, onDisk } from "../store/disk";
import { parseStored } from "../store/format";
import { Store } from "../store/store";
import { folderOfDatabase, headerFile, SnapshotId } from "./folder";

const Taken = v.object({ id: SnapshotId, at: v.string() });
export type Taken = v.InferOutput<typeof Taken>;

const Sighting = v.object({
  version: v.literal(1),
  /** Absent where there were no rows to save. */
  snapshot: v.optional(Taken),
  /** The same for the same rows. */
  rows: v.string(),
  server: v.string(),
  oid: v.number(),
  operation: v.nullable(v.string()),
  /** Newer than every row of the `tables`, which are the largest. */
  xid: v.pipe(v.string(), v.digits()),
  tables: v.array(NotedTable),
  /** The tables that the user has been told are left out. */
  leftOut: v.array(v.string()),
  /** The last snapshot before a reset, as long as the rows are the first that were seen after that. */
  beforeReset: v.optional(Taken),
});
export type Sighting = v.InferOutput<typeof Sighting>;

type Place = Pick<Project, "root" | "database">;

const folderOf = (project: Place): string => folderOfDatabase(project.root, identityOfDatabase(project));
const fileOf = (project: Place): string => join(folderOf(project), "seen.json");

/** It names no snapshot that has been dropped. */
export function readSighting(project: Project): Sighting | undefined {
  const text = readText(fileOf(project));
  if (text === undefined) return undefined;
  const format = { name: "The note on the snapshots", version: 1, shape: Sighting };
  const sighting = parseStored(text, format, `Delete ${fileOf(project)}.`);
  const listed = (taken: Taken | undefined): Taken | undefined =>
    taken && existsSync(headerFile(folderOf(project), taken.id)) ? taken : undefined;
  return { ...sighting, snapshot: listed(sighting.snapshot), beforeReset: listed(sighting.beforeReset) };
}

export function writeSighting(project: Project, sighting: Sighting): void {
  makeFolder(folderOf(project));
  writeText(fileOf(project), JSON.stringify(sighting), FILE_MODE);
}

export function forgetSighting(project: Place): void {
  onDisk(fileOf(project), () => rmSync(fileOf(project), { force: true }));
}

/** What has become of the rows that were last seen. `unknown`: they may have been reset. Each write finds that out first. */
export type Since = "worked on" | "restored" | "unknown";

export async function noteSighting(
  { project, session }: Context,
  since: Since,
  seen: Pick<Sighting, "snapshot" | "rows" | "xid" | "tables" | "leftOut">,
): Promise<void> {
  const store = Store.of(session);
  const earlier = readSighting(project);
  const isAsAfterReset = since !== "restored" && (!earlier?.tables.length || seen.rows === earlier.rows);
  writeSighting(project, {
    version: 1,
    ...seen,
    server: store.database.server,
    oid: store.database.oid,
    operation: (await store.open()).operation,
    beforeReset: isAsAfterReset ? earlier?.beforeReset : undefined,
  });
}

/** Whether the database was made anew, or none of those tables has the rows that it had. */
export async function wasReset(session: Session, sighting: Sighting | undefined): Promise<boolean> {
  if (!sighting?.snapshot || sighting.tables.length === 0) return false;
  const store = Store.of(session);
  if (sighting.server !== store.database.server || sighting.oid !== store.database.oid) return true;
  const tables = await currentTables(session, sighting.tables);
  const pairs = sighting.tables.flatMap((before) => {
    const now = tables.find(({ oid }) => oid === before.oid);
    return now ? { before, now } : [];
  });
  // A sync that took no snapshot may have shelved or rewritten the rows.
  if (sighting.operation !== (await store.open()).operation)
    return pairs.length === 0 && tables.length === sighting.tables.length;
  // No automatic snapshot has a table that cannot be read, so one that is unknown puts none at risk.
  return (await withoutTheirRows(session, pairs, sighting.xid)).lost.length === pairs.length;
}
