// What Lockstep remembers of a database, with the user: whether they have applied to it, and which branch it last matched.
import { join } from "node:path";
import * as v from "valibot";
import { readText, writeText } from "../files";
import { checkoutsIn, currentBranch } from "../git/repository";
import { fileNameFor, userFolder } from "../workspace/home";
import type { Context } from "./database";
import { identityOfDatabase } from "./guard";

const VERSION = 1;
const Memory = v.object({
  version: v.literal(VERSION),
  applied: v.boolean(),
  branch: v.nullable(v.string()),
  checkouts: v.number(),
  /** After a part of a sync: the branch that each table or column which is still to change is as it was on. */
  leftovers: v.optional(v.record(v.string(), v.nullable(v.string()))),
});
type Memory = v.InferOutput<typeof Memory>;

function fileOf({ project, databaseOid }: Context): string {
  return join(userFolder(), "databases", `${fileNameFor(identityOfDatabase(project), String(databaseOid))}.json`);
}

function recall(context: Context): { text?: string; memory?: Memory } {
  const text = readText(fileOf(context));
  const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), Memory), text);
  return { text, memory: parsed.success ? parsed.output : undefined };
}

export function copyMemory(original: Context, fork: Context): void {
  const { text } = recall(original);
  if (text !== undefined) writeText(fileOf(fork), text);
}

export function wasAppliedTo(context: Context): boolean {
  return recall(context).memory?.applied ?? false;
}

export function ownersOfLeftovers(context: Context): NonNullable<Memory["leftovers"]> {
  return recall(context).memory?.leftovers ?? {};
}

/** Notes that the database matches a branch now: by default, the one whose model was read. */
export function rememberMatch(
  context: Context,
  { applied, branch, leftovers }: Pick<Memory, "applied" | "leftovers"> & { branch?: string | null },
): void {
  const { text, memory } = recall(context);
  // A newer Lockstep's file is left as it is.
  if (!memory && /"version": ?\d/.test(text ?? "")) return;
  const now = {
    version: VERSION,
    applied: applied || !!memory?.applied,
    branch: branch ?? context.checkout.branch,
    checkouts: context.checkout.count,
    leftovers,
  };
  if (JSON.stringify(now) !== text) writeText(fileOf(context), JSON.stringify(now));
}

/** The branch that the database's data most likely belongs to. By the time of a sync, another one is checked out. */
export async function branchOfData(context: Context): Promise<string | null> {
  const { root } = context.project;
  const { memory } = recall(context);
  const checkouts = await checkoutsIn(root);
  const current = await currentBranch(root);
  if (memory && (memory.branch !== current || memory.checkouts === checkouts.length)) return memory.branch;
  return checkouts.at(-1) ?? current;
}
