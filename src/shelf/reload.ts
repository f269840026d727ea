import { shortName } from "../plan/wording";
import { nameParts } from "../postgres/quote";
import type { Conflict } from "../protocol/review";
import { attachValues } from "./attach";
import type { ShelfState } from "./claims";
import { Destination } from "./destination";
import { parentsFirst, referencedBy } from "./foreign-keys";
import { attachFormerValues } from "./former-values";
import { fromBranch, type Job } from "./job";
import { keepsText } from "./moves";
import { removeOrphans } from "./orphans";
import { putAwayRows, putAwayValues } from "./put-away";
import { quietly } from "./quiet";
import { NOTES, REFUSED, ROWS, Stage, within, type Batch } from "./stage";
import { destinationOf, leavesOf } from "./tables";

export const SAMPLE_ROWS = 5;
export const SAMPLE_LENGTH = 200;

/** Takes the rows out of the reloaded tables and fits them back in. Its methods are called in the order written here. */
export class Reload {
  private readonly stage: Stage;
  private readonly destinations: Destination[] = [];
  private readonly leaves: readonly string[];
  private readonly targets: readonly string[];

  constructor(private readonly job: Job) {
    const { live, target } = job.actions;
    const tables = [...job.moves.reloaded];
    this.stage = new Stage(job);
    this.leaves = tables.filter((table) => !live.find("partition", table)).flatMap((root) => leavesOf(root, live));
    this.targets = tables.filter((table) => target.find("table", table)?.server === null);
  }

  async takeOut(formerTypes: ShelfState["formerTypes"]): Promise<void> {
    const { session, moves, actions } = this.job;
    await this.stage.open();
    await quietly(session, this.leaves, async () => {
      for (const leaf of this.leaves) {
        this.job.progress(`Reading the rows of ${shortName(leaf)}`);
        await this.stage.addTable(leaf);
      }
    });
    // Rows from the shelf come after those in the table, and so give way to them.
    for (const { entry } of moves.carried) if (entry.kind === "rows") await this.stage.addEntry(entry);
    await session.run(`ANALYZE ${ROWS} (rid)`);
    // A row takes one value of each kind for a column, so those that the user asked for go first.
    const carried = moves.carried.toSorted((a, b) => Number(b.purpose === "force") - Number(a.purpose === "force"));
    for (const kind of ["column", "originals"]) {
      for (const { entry, purpose } of carried) {
        if (entry.kind !== "rows" && entry.kind === kind) await attachValues(this.stage, entry, purpose);
      }
    }
    for (const [name, former] of formerTypes) {
      const column = actions.live.find("column", name);
      const stays = column && keepsText(column, actions) && actions.target.find("column", name)?.type === column.type;
      if (column && !stays && moves.reloaded.has(column.table)) await attachFormerValues(this.stage, column, former);
    }
    await session.run(`ANALYZE ${NOTES} (rid, slot)`);
  }

  async empty(): Promise<void> {
    const { session, actions } = this.job;
    const staying = this.leaves.filter((leaf) => !actions.isDropped(`table:${leaf}`));
    if (staying.length === 0) return;
    await quietly(session, staying, () => session.run(`TRUNCATE ${staying.map((leaf) => `ONLY ${leaf}`).join(", ")}`));
  }

  async putBack(): Promise<void> {
    const { session, actions } = this.job;
    const groups = new Map<string, Batch[]>();
    for (const batch of this.stage.batches) {
      const table = destinationOf(batch, actions.target);
      if (table !== undefined) groups.set(table, [...(groups.get(table) ?? []), batch]);
    }
    // Parents first, so that a required foreign key has rows to point at.
    const sorted = parentsFirst(
      [...groups],
      ([table]) => table,
      (table) => referencedBy(table, actions.target),
    );
    for (const [table, batches] of sorted) this.destinations.push(new Destination(this.stage, table, batches));
    await quietly(session, this.targets, async () => {
      for (const destination of this.destinations) {
        this.job.progress(`Fitting the rows of ${shortName(destination.table)} to the new schema`);
        await destination.prepare();
        await destination.load();
      }
      await removeOrphans(this.stage, this.destinations);
    });
  }

  /** The rows of the database that did not go back in, except those that leave with their table or partition. */
  async conflicts(): Promise<Conflict[]> {
    const conflicts: Conflict[] = [];
    for (const batch of this.stage.batches.filter((own) => !own.entry && !this.leavesWithTable(own))) {
      for (const { reason, rows, rule, relation, sample } of await this.refusalsOf(batch)) {
        const { target } = this.job.actions;
        // A rule of no relation is a column that has no value for the rows.
        const changeId =
          relation === null
            ? target.find("column", `${batch.table}.${rule}`)?.id
            : target
                .partsOf(`table:${relation}`)
                .find((part) => part.kind !== "column" && part.name.endsWith(`.${rule}`))?.id;
        const columns = batch.columns.map(({ column }) => nameParts(column).join());
        conflicts.push({ changeId, table: shortName(batch.table), reason, rows, sample: { columns, rows: sample } });
      }
    }
    return conflicts;
  }

  async putAway(): Promise<void> {
    const { session, report } = this.job;
    for (const batch of this.stage.batches) {
      this.job.progress(`Shelving what ${shortName(batch.table)} has no place for`);
      const reasons = (await this.refusalsOf(batch)).map(({ reason }) => reason).join("; ");
      const isDropped = !batch.entry && this.leavesWithTable(batch);
      const shelved = await putAwayRows(this.stage, batch, isDropped ? "the table is not in the model" : reasons);
      if (batch.entry) {
        report.say("Restored", batch.last - batch.first + 1 - shelved, "rows", batch.table, fromBranch(batch));
        report.stays(shelved, "rows", batch.table, reasons);
      } else if (isDropped) report.say("Shelved", shelved, "rows", batch.table);
      else report.say("Set aside", shelved, "rows", batch.table, `: ${reasons}`);
    }
    await quietly(session, this.targets, async () => {
      for (const destination of this.destinations) await putAwayValues(this.stage, destination);
    });
    await this.stage.close();
  }

  private leavesWithTable({ table }: Batch): boolean {
    return this.job.actions.target.find("table", table)?.server !== null;
  }

  private refusalsOf(batch: Batch): Promise<Refusal[]> {
    const cells = batch.columns.map((_, at) => `left(cells[${at + 1}], ${SAMPLE_LENGTH})`);
    return this.job.session.rows<Refusal>(`
      SELECT min(reason) AS reason, relation, rule, count(*)::int AS rows, (
        SELECT json_agg(cells) FROM (
          SELECT ARRAY[${cells.join(", ")}]::text[] AS cells FROM ${REFUSED} s JOIN ${ROWS} USING (rid)
          WHERE ${within([batch])} AND (s.relation, s.rule) IS NOT DISTINCT FROM (f.relation, f.rule)
          ORDER BY rid LIMIT ${SAMPLE_ROWS}) sampled) AS sample
      FROM ${REFUSED} f WHERE ${within([batch])} GROUP BY relation, rule ORDER BY relation, rule`);
  }
}

interface Refusal {
  readonly reason: string;
  readonly relation: string | null;
  readonly rule: string | null;
  readonly rows: number;
  readonly sample: Conflict["sample"]["rows"];
}
