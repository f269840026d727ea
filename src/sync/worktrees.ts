// What each worktree's branch had in the database when it last matched it.
import { rmSync } from "node:fs";
import { join } from "node:path";
import * as v from "valibot";
import { readText, writeText } from "../files";
import { findRepository } from "../git/repository";
import type { History } from "../migrate/history/read";
import { revertId } from "../migrate/ids";
import { keyOf as keyOfRow } from "../model/migrations/history-tables";
import type { Row } from "../model/migrations/row";
import { portablePath, realPath } from "../paths";
import type { Project } from "../protocol/project";
import { fileNameFor, userFolder } from "../workspace/home";
import { counterpartsOf } from "../workspace/worktrees";
import type { Sides } from "./comparison";
import type { Context } from "../project/database";
import { identityOfDatabase } from "../project/guard";

const Use = v.object({
  version: v.literal(1),
  /** The last one that the worktree matched. */
  database: v.string(),
  branch: v.nullable(v.string()),
  /** Of its objects and its migrations. */
  ids: v.array(v.string()),
});
type Use = v.InferOutput<typeof Use>;

const keyOf = ({ project, databaseOid }: Context): string => `${identityOfDatabase(project)} ${databaseOid}`;

function fileOf({ root, model }: Project, inRoot = root): string {
  const name = fileNameFor(realPath(inRoot), model.path ? portablePath(root, model.path) : (model.command ?? ""));
  return join(userFolder(), "worktrees", `${name}.json`);
}

function useIn(file: string): Use | undefined {
  const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), Use), readText(file, { isLarge: true }));
  return parsed.success ? parsed.output : undefined;
}

/** Of the project at `root`, in this worktree or another. Undefined unless it last matched this database. */
export function useAt(context: Context, root: string): Use | undefined {
  const use = useIn(fileOf(context.project, root));
  return use?.database === keyOf(context) ? use : undefined;
}

export const historyRowId = ({ table, format }: History, row: Row): string => `row:${table} ${keyOfRow(format, row)}`;

/** What stands for the migrations that the branch has in the database: the changes that take them back, and their rows. */
export function migrationIdsOf({ migrations }: Sides): string[] {
  const { applied = [], histories = [], todo } = migrations ?? {};
  const names = [...applied.filter((each) => !todo?.takeBack.includes(each)), ...(todo?.run ?? [])];
  const rows = histories.flatMap((history) => history.expected.entries.map(({ row }) => historyRowId(history, row)));
  return [...names.map(({ name }) => revertId(name)).sort(), ...rows];
}

export function rememberUse(context: Context, sides: Sides): void {
  const { project } = context;
  if (!findRepository(project.root)) return;
  const ids = [...sides.target.all.map(({ id }) => id), ...migrationIdsOf(sides)];
  const use: Use = { version: 1, database: keyOf(context), branch: context.checkout.branch, ids };
  const before = readText(fileOf(project), { isLarge: true });
  const now = JSON.stringify(use);
  // A newer Lockstep's file is left as it is.
  if (now !== before && (before?.startsWith('{"version":1,') ?? true)) writeText(fileOf(project), now);
}

export function forgetUse(project: Project): void {
  if (useIn(fileOf(project))) rmSync(fileOf(project), { force: true });
}

/** What has been taken from the other worktrees is no longer theirs to lose. */
export function forgetInWorktrees(context: Context, lost: ReadonlySet<string>): void {
  for (const root of counterpartsOf(context.project.root)) {
    const use = useAt(context, root);
    const ids = use?.ids.filter((id) => !lost.has(id));
    if (use) writeText(fileOf(context.project, root), JSON.stringify({ ...use, ids }));
  }
}
