// Two projects may name the same address. A sync removes the history rows that its branch lacks, and the other project's
// tool would then run all of its migrations again.
import { creationsOf } from "../migrate/creations";
import type { History } from "../migrate/history/read";
import type { MigrationPlan } from "../migrate/plan";
import { listed } from "../migrate/wording";
import { keyOf } from "../model/migrations/history-tables";
import { shortName } from "../protocol/wording";
import { Unknown } from "../unknown";
import type { Sides, Tracking, UnkeptHistory } from "./comparison";

/** A history with nothing of this repository's, in a database whose tables are not this repository's either. */
export function foreignHistoryOf({ live, migrations }: Sides, { environment }: Tracking): UnkeptHistory | undefined {
  const history = migrations?.histories.find((each) => isUnaccounted(each, migrations));
  if (!migrations || !history || hasBranchsSchema(migrations)) return undefined;
  const strays = live.ofKind("table").filter((table) => environment.has(table));
  if (strays.length === 0) return undefined;
  const { table, format, stale } = history;
  const rows = listed(stale.map((row) => keyOf(format, row)));
  const refusal = new Unknown(
    `This seems to be another project's database: ${table} has ${rows} and none of this branch's migrations, ` +
      `and no branch has made ${listed(strays.map(({ name }) => shortName(name)))}.`,
    `Correct the database's address. If it is right, delete those rows, or keep them and add "migration:${table}" to "ignore" in lockstep.json.`,
  );
  return { refusal, pending: [] };
}

/** Whether it has rows, and neither the branch, Lockstep's record nor git knows one of them. */
function isUnaccounted({ format, stale, standings }: History, { applied, kept }: MigrationPlan): boolean {
  if (stale.length === 0 || [...standings.values()].includes("recorded")) return false;
  const ofBranch = ({ name }: { name: string }): boolean => standings.has(name);
  const known = [...kept.noted, ...applied.filter((each) => each.text ?? (each.summary && !ofBranch(each)))];
  const keys = new Set(known.map(({ row }) => keyOf(format, row)));
  return !stale.some((row) => keys.has(keyOf(format, row)));
}

/** After a squash no row is the branch's, but the tables are. One usual name, such as `users`, does not show that. */
function hasBranchsSchema({ sources, todo, live, target }: MigrationPlan): boolean {
  if (sources.facts) return [...todo.found, ...todo.keep.keys()].some((each) => creationsOf(each).length > 0);
  const columns = target.ofKind("column");
  return columns.filter(({ id }) => live.has(id)).length > columns.length / 2;
}
