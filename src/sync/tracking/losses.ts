// What a sync would take from the other worktrees and repositories that use the same database.
import { currentBranch } from "../../git/repository";
import { historyId, revertId } from "../../migrate/ids";
import type { OtherWorktree } from "../../protocol/review";
import { known } from "../../unknown";
import { counterpartsOf, worktreeOf } from "../../workspace/worktrees";
import type { Loss } from "./worktree-files";
import type { Comparison } from "../comparison";
import type { Context } from "../../project/database";
import { renameId } from "../rename-changes";
import { forgetInRepositories, recallTracked } from "../tracked";
import { forgetInWorktrees, historyRowId, useAt } from "../worktrees";

export function lossesOf({ sides, schema, others, causes, naming }: Comparison, selected: ReadonlySet<string>): Loss[] {
  const ofSchema = schema.changes.map(({ id, action, object, members }): Loss => ({
    change: id,
    ids: members.flatMap((member) => (member.action === "create" ? [] : member.id)),
    dropped: action === "drop" && !causes.has(id) ? object : undefined,
  }));
  const ofOthers = others.flatMap(({ id, action, object }): Loss | [] => {
    const plan = sides.migrations;
    if (plan && id === revertId(object)) return { change: id, ids: [id], reverted: { names: [object], plan } };
    const history = plan?.histories.find(({ table }) => id === historyId(table));
    if (plan && history) {
      // A migration whose text is not known is taken back by removing its row.
      const names = plan.todo.takeBack.flatMap(({ name, summary }) => (summary ? [] : name));
      const ids = history.stale.map((row) => historyRowId(history, row));
      return { change: id, ids, reverted: names.length > 0 ? { names, plan } : undefined };
    }
    const rename = naming.renames.find((each) => action === "rename" && renameId(each) === id);
    return rename ? { change: id, ids: [`${rename.kind}:${rename.from}`] } : [];
  });
  return [...ofSchema, ...ofOthers].filter(
    ({ change, ids }) => ids.length > 0 && (selected.has(change) || selected.has(causes.get(change) ?? "")),
  );
}

export async function checkoutsLosing(context: Context, losses: readonly Loss[]): Promise<OtherWorktree[]> {
  if (losses.length === 0) return [];
  const among = (ids: readonly string[]): Set<Loss> => {
    const theirs = new Set(ids);
    return new Set(losses.filter((loss) => loss.ids.some((id) => theirs.has(id))));
  };
  const changesOf = (lost: ReadonlySet<Loss>): string[] =>
    losses.flatMap((loss) => (lost.has(loss) ? loss.change : []));
  const found: OtherWorktree[] = [];
  for (const root of counterpartsOf(context.project.root)) {
    const use = useAt(context, root);
    const branch = await currentBranch(root);
    const lost = among(use?.branch === branch ? use.ids : []);
    const rest = losses.filter((loss) => !lost.has(loss) && (loss.dropped ?? loss.reverted));
    if (rest.length > 0)
      for (const loss of await (await import("./worktree-files")).inFilesAt(context, root, rest)) lost.add(loss);
    found.push({ path: worktreeOf(root), branch, changes: changesOf(lost) });
  }
  for (const other of (await recallTracked(context)).others) {
    const { repository: path, matched } = known(other, "settings").record;
    found.push({ path, branch: null, changes: changesOf(among(matched)), isOtherRepository: true });
  }
  return found.filter(({ changes }) => changes.length > 0);
}

/** Each with those of its changes that `counts` picks. One that is left with none is left out. */
export function restrictedTo(others: readonly OtherWorktree[], counts: (id: string) => boolean): OtherWorktree[] {
  return others
    .map((other) => ({ ...other, changes: other.changes.filter(counts) }))
    .filter(({ changes }) => changes.length > 0);
}

/** To name a change decides it, and so does naming a migration for what it causes, or the other way round. */
export function undecidedAmong(
  losing: readonly OtherWorktree[],
  { causes }: Comparison,
  named: readonly string[],
): OtherWorktree[] {
  const decided = new Set(named.map((id) => causes.get(id) ?? id));
  return restrictedTo(losing, (id) => !decided.has(causes.get(id) ?? id));
}

export async function rememberLosses(context: Context, losses: readonly Loss[]): Promise<void> {
  const lost = new Set(losses.flatMap(({ ids }) => ids));
  if (lost.size === 0) return;
  forgetInWorktrees(context, lost);
  await forgetInRepositories(context, lost);
}
