// Before the first sync nothing is remembered of a database. But git can show that it has followed another branch, which
// put one column in the place of another. Two branches that each add a column differ: where they parted, neither was there.
import { mergeBasesWith } from "../../git/merge-base";
import { branchesAndStashes } from "../../git/local-versions";
import type { Revision } from "../../git/refs";
import { currentCommit, findRepository } from "../../git/repository";
import { homeSchema } from "../../model/migrations/live-history";
import type { ObjectKey } from "../../model/sql/object-keys";
import type { Actions } from "../../plan/actions";
import { columnsOf } from "../../shelf/tables";
import type { Column } from "../../shelf/value-type";
import type { Context } from "../../project/database";
import { recallTracked } from "../tracked";

const MOST_BRANCHES = 30;

/** The names of those `missing` columns that another branch has replaced by one which the database has. */
export async function replacedOnBranches(
  context: Context,
  { live, target }: Actions,
  missing: readonly Column[],
): Promise<Set<string>> {
  const replaced = new Set<string>();
  const pairs = missing.flatMap((column) =>
    columnsOf(column.table, live)
      .filter(({ id, type }) => type === column.type && !target.has(id))
      .map((other) => ({ column, other })),
  );
  if (pairs.length === 0 || (await recallTracked(context)).ids) return replaced;
  const repository = findRepository(context.project.root);
  if (!repository || !(await currentCommit(repository))) return replaced;
  const { objectsOfBranches } = await import("./branch-objects");
  const { isAmong } = await import("../../model/sql/made-objects");
  const home = await homeSchema({ project: context.project, live: context.session });
  const keysAt = async (revision: Revision): Promise<ReadonlySet<ObjectKey>> =>
    (await objectsOfBranches(context, repository, [revision], home)).keys;
  for (const revision of (await branchesAndStashes(repository)).slice(0, MOST_BRANCHES)) {
    const theirs = await keysAt(revision);
    const likely = pairs.filter(({ column, other }) => isAmong(theirs, other) && !isAmong(theirs, column));
    if (likely.length === 0) continue;
    const shared = await keysAt(await mergeBasesWith(repository, revision[0] ?? ""));
    for (const { column, other } of likely)
      if (isAmong(shared, column) && !isAmong(shared, other)) replaced.add(column.name);
  }
  return replaced;
}
