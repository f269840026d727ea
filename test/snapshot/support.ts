import assert from "node:assert/strict";
import { join } from "node:path";
import { previewRestore, restoreSnapshot } from "../../src/sync/restore-snapshot";
import { exportSnapshot, importSnapshot, listSnapshots, saveSnapshot } from "../../src/sync/snapshots";
import { folderWith } from "../support/files";

export const save = (space, name = undefined) => saveSnapshot(space.project, { name }, space.run);
export const listed = (space) => listSnapshots(space.project).snapshots;
export const usual = async (space) => (await previewRestore(space.project, undefined, space.run)).snapshot.name;
export const usualId = async (space) => (await previewRestore(space.project, undefined, space.run)).snapshot.id;

/** Restores, and requires that nothing is left to sync. */
export async function restore(space, name, choices = {}) {
  const result = await restoreSnapshot(space.project, name, choices, space.run);
  assert.equal(result.outcome, "applied", JSON.stringify(result));
  assert.deepEqual(await space.pending(), []);
  return result;
}

export async function exported(space, name) {
  const file = join(folderWith({}), "shared.snapshot");
  await exportSnapshot(space.project, name, file, space.run);
  return file;
}

export const imported = (space, file, name = undefined) => importSnapshot(space.project, file, { name }, space.run);
