// A discard deletes the automatic snapshots too, as their tables have the values under whatever name. That can only follow
// its COMMIT, so it leaves a note first, by which the next run finishes what a killed one has begun.
import { rmSync } from "node:fs";
import { join } from "node:path";
import * as v from "valibot";
import { readText, writeText } from "../files";
import type { Context } from "../project/database";
import { identityOfDatabase } from "../project/guard";
import type { Run } from "../project/run";
import type { Project } from "../protocol/project";
import { FILE_MODE, flushFolder, makeFolder, onDisk } from "../store/disk";
import { parseStored } from "../store/format";
import { operationsFrom } from "../store/operation";
import { Store } from "../store/store";
import { folderOfDatabase } from "./folder";
import { noteReset } from "./reset";
import { isExpendable } from "./surplus";

const Discard = v.object({
  version: v.literal(1),
  /** The operation that it follows. */
  parent: v.nullable(v.string()),
  /** The snapshots that are to stay, and have or may have what it discards. */
  holders: v.array(v.object({ name: v.string(), isCertain: v.boolean() })),
});
export type Holder = v.InferOutput<typeof Discard>["holders"][number];

const folderOf = (project: Project): string => folderOfDatabase(project.root, identityOfDatabase(project));
const fileOf = (project: Project): string => join(folderOf(project), "discard.json");

/** Call it in the discard's transaction. */
export async function beginDiscard({ project, session }: Context, holders: readonly Holder[]): Promise<void> {
  const { operation: parent } = await Store.of(session).open();
  makeFolder(folderOf(project));
  writeText(fileOf(project), JSON.stringify({ version: 1, parent, holders }), FILE_MODE);
  flushFolder(folderOf(project));
}

/** It does nothing unless a discard has committed, and is not finished. */
export async function finishDiscard(context: Context, { namesHolders = true } = {}): Promise<void> {
  const { project, session, run } = context;
  const file = fileOf(project);
  const text = readText(file);
  if (text === undefined) return;
  const format = { name: "The note on a discard", version: 1, shape: Discard };
  const { parent, holders } = parseStored(text, format, `Delete ${file}.`);
  const { files, operation } = await Store.of(session).open();
  // It may still be at work.
  if (operation === parent) return;
  const next = [...operationsFrom(files, operation)].find((each) => each.parent === parent);
  if (next && next.discarded.length > 0) {
    await noteReset(context);
    const snapshots = new (await import("./list")).Snapshots(project);
    await snapshots.drop(snapshots.ofDatabase().filter(isExpendable));
    if (namesHolders) nameHolders(run, holders);
  }
  onDisk(file, () => rmSync(file, { force: true }));
}

export function nameHolders(run: Run, holders: readonly Holder[]): void {
  for (const { name, isCertain } of holders) {
    const stays = isCertain ? "stays on disk" : "may stay on disk, under an earlier name,";
    run.onWarning?.(`What is discarded ${stays} in the snapshot ${name}, until that is dropped.`);
  }
}
