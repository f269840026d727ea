import * as v from "valibot";
import { UserError } from "../errors";
import type { Rename } from "../protocol/review";
import { readText, writeText } from "../files";
import { fileOfClone } from "./home";

const FORMAT = 1;
const StoredRenames = v.object({
  version: v.literal(FORMAT),
  renames: v.array(v.object({ kind: v.picklist(["table", "column", "label"]), from: v.string(), to: v.string() })),
});

/** The renames accepted in this clone, each once and in the direction in which it was last accepted. */
export async function rememberedRenames(root: string): Promise<Rename[]> {
  const file = fileOfClone(root, "renames");
  const text = readText(file);
  if (text === undefined) return [];
  const stored = v.safeParse(v.pipe(v.string(), v.parseJson(), StoredRenames), text);
  if (stored.success) return stored.output.renames;
  throw new UserError("settings", `The remembered renames in ${file} are damaged, or from a newer Lockstep.`, {
    cure: "Update Lockstep, or delete that file and accept the renames again.",
  });
}

export async function rememberRenames(root: string, renames: readonly Rename[]): Promise<void> {
  if (renames.length === 0) return;
  store(root, [...without(await rememberedRenames(root), renames), ...renames]);
}

/** Forgets each rename, in whichever direction it was remembered. */
export async function forgetRenames(root: string, renames: readonly Rename[]): Promise<void> {
  if (renames.length === 0) return;
  store(root, without(await rememberedRenames(root), renames));
}

function without(renames: readonly Rename[], unwanted: readonly Rename[]): Rename[] {
  const keyOf = ({ kind, from, to }: Rename): string => JSON.stringify([kind, ...[from, to].sort()]);
  const keys = new Set(unwanted.map(keyOf));
  return renames.filter((rename) => !keys.has(keyOf(rename)));
}

function store(root: string, renames: readonly Rename[]): void {
  const stored = { version: FORMAT, renames: renames.map(({ kind, from, to }) => ({ kind, from, to })) };
  writeText(fileOfClone(root, "renames"), `${JSON.stringify(stored, null, 2)}\n`);
}
