// The direct way for rows that leave or enter a table whose other rows stay where they are.
import type { Conflict } from "../protocol/review";
import { storeQuery } from "./stored-rows";
import type { ShelfState } from "./claims";
import { removeEntry, saveEntry, UNANCHORED, type RowsEntry } from "./entry";
import { fromBranch, NeedsReload, type Job } from "./job";
import { RejectedRows, newRulesOf, withDependentTables } from "./rejected-rows";
import { quietly } from "./quiet";
import { ancestorsOf, destinationOf, foreignKeysAround, rootOf, storedColumnsOf, treeOf } from "./tables";
import { textOf } from "./value-type";
import { shapeIn } from "./fields";
import { sqlToWriteRows } from "./write-stored";

/** Shelves the rows that the plan's new constraints refuse, with those that depend on them. */
export async function setRejectedRowsAside(job: Job, shelf: ShelfState): Promise<Conflict[]> {
  const { session, actions, moves } = job;
  const rules = newRulesOf(actions).filter(({ table }) => !moves.reloaded.has(table));
  const parents = rules.flatMap((rule) => (rule.kind === "foreign-key" ? treeOf(rule.references, actions.live) : []));
  const own = withDependentTables(
    rules.map(({ table }) => table),
    actions,
  );
  const tables = [...new Set([...own, ...parents])].filter(
    (table) => actions.live.find("table", table)?.server === null,
  );
  if (tables.length === 0) return [];
  await session.run(`LOCK TABLE ${tables.map((table) => `ONLY ${table}`).join(", ")}`);
  return quietly(session, tables, async () => {
    const rejected = new RejectedRows(session, actions);
    await rejected.findRefusedBy(rules);
    const losing = [...new Set(rejected.groups.map(({ table }) => rootOf(table, actions.live)))];
    const isPlain = (root: string): boolean =>
      !moves.reloaded.has(root) &&
      // Values that wait for a row have to leave with it.
      !shelf.entries.some((entry) => "key" in entry && entry.state === "waiting" && entry.table === root) &&
      // Such a key would act on rows that are to stay.
      !foreignKeysAround(treeOf(root, actions.live), actions.live).some(
        (key) => rootOf(key.references, actions.live) === root && (!key.valid || actions.all.has(key.id)),
      );
    // A parent that is about to get rows may be the one that an orphan lacks.
    const arriving = [...moves.reloaded, ...moves.restoredRows.map((entry) => destinationOf(entry, actions.target))];
    const isEarly = rejected.groups.some(({ cause }) => {
      const rule = actions.target.get(cause);
      return rule?.kind === "foreign-key" && arriving.includes(rule.references);
    });
    if (losing.length > 0 && (!rejected.isComplete || isEarly || !losing.every(isPlain)))
      throw new NeedsReload(...losing);
    const conflicts = await rejected.conflicts();
    await shelveRows(job, rejected);
    return conflicts;
  });
}

/** Moves the rows to the shelf. */
export async function shelveRows(
  { session, actions: { live }, origin, report }: Pick<Job, "session" | "actions" | "origin" | "report">,
  rejected: RejectedRows,
): Promise<void> {
  const deletions: string[] = [];
  for (const table of new Set(rejected.groups.map((group) => group.table))) {
    const groups = rejected.groups.filter((group) => group.table === table);
    const rows = `ONLY ${table} t WHERE ${rejected.isGone("t", groups)}`;
    const columns = storedColumnsOf(table, live);
    const cells = columns.map(({ column, type }) => `, ${textOf(`t.${column}`, type)} COLLATE "C"`);
    const query = `SELECT ARRAY[NULL::text${cells.join("")}] FROM ${rows} ORDER BY t.ctid`;
    const stored = await storeQuery(session, query, 1 + cells.length);
    if (!stored) continue;
    const reason = groups.map((group) => group.reason).join("; ");
    const place = { table, ancestors: ancestorsOf(table, live), columns, slots: [] };
    await saveEntry(session, { ...stored, ...origin, ...UNANCHORED, ...place, kind: "rows", reason });
    report.say("Set aside", stored.rows, "rows", table, `: ${reason}`);
    deletions.push(`d${deletions.length} AS (DELETE FROM ${rows})`);
  }
  // Foreign keys act at the end of a statement, when the rows that refer to these are gone too.
  if (deletions.length > 0) await session.run(`WITH ${deletions.join(", ")} SELECT`);
}

/** Inserts all of an entry's rows, or fails. */
export async function restoreRows({ session, actions, report }: Job, entry: RowsEntry, table: string): Promise<void> {
  const sql = await sqlToWriteRows(session, shapeIn(actions.target, table), entry, { onClash: "fail" });
  await quietly(session, treeOf(table, actions.target), () => session.run(sql));
  await removeEntry(session, entry);
  report.say("Restored", entry.rows, "rows", entry.table, fromBranch(entry));
}
