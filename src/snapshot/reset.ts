// A reset has to be noted before anything else changes the rows or the sighting, as nothing tells of it afterwards.
import type { Context } from "../project/database";
import { readSighting, wasReset, writeSighting } from "./sighting";

/** Keeps the last snapshot for good, if the database has lost its rows. */
export async function noteReset({ project, session }: Context): Promise<void> {
  const sighting = readSighting(project);
  if (!sighting?.snapshot || !(await wasReset(session, sighting))) return;
  const { Snapshots } = await import("./list");
  await new Snapshots(project).markAsBeforeReset(sighting.snapshot.id);
  writeSighting(project, { ...sighting, snapshot: undefined, rows: "", tables: [], beforeReset: sighting.snapshot });
}
