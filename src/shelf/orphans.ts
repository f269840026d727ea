import { shortName } from "../plan/wording";
import { literal } from "../postgres/quote";
import type { ObjectIndex } from "../schema/object-index";
import type { ObjectOfKind } from "../schema/schema";
import type { Destination } from "./destination";
import { releaseOrphans } from "./lost-parents";
import { PLACED, REFUSED, within, type Stage } from "./stage";
import { foreignKeysAround, leavesOf, rootOf, rowsIn } from "./tables";

type ForeignKey = ObjectOfKind<"foreign-key">;

/** Marks a refusal as an orphan's. Those outlast the emptying of a table. */
const ORPHAN = "orphan: ";

/** SQL for whether the row `child` lacks a parent among `parents`. */
export function isOrphan(key: ForeignKey, parents: string): string {
  const own = key.columns.map((name) => `child.${name}`);
  const matches = key.referencedColumns.map((name, at) => `parent.${name} = ${own[at]}`);
  const isChecked = key.definition.includes(" MATCH FULL")
    ? `num_nonnulls(${own.join(", ")}) > 0`
    : `num_nulls(${own.join(", ")}) = 0`;
  return `${isChecked} AND NOT EXISTS (SELECT FROM ${parents} parent WHERE ${matches.join(" AND ")})`;
}

export function orphanReason(key: ForeignKey): string {
  return `no row of ${shortName(key.references)} matches the foreign key ${key.constraint}`;
}

/**
 * Foreign keys are added after the rows are in, so they refuse nothing. This takes out the rows that they would refuse,
 * and the rows that depend on those, until none is left. A table is emptied and loaded again to that end, which also
 * lets in a row that an orphan had kept out; and unlike DELETE, it needs no replica identity.
 */
export async function removeOrphans(stage: Stage, destinations: readonly Destination[]): Promise<void> {
  const { session } = stage;
  const { target, all: fates } = stage.job.fates;
  const { reloaded } = stage.job.moves;
  const keys = foreignKeysAround(reloaded, target).filter(
    (key) => key.valid && reloaded.has(key.table) && fates.has(key.id) && !key.definition.includes("PERIOD "),
  );
  for (;;) {
    const spoiled = new Set<string>();
    for (const key of keys) {
      const root = rootOf(key.table, target);
      const own = destinations.filter(({ table }) => rootOf(table, target) === root);
      if (own.length === 0) continue;
      let found = await refuse(stage, key, rowsIn(key.references, target));
      if (found > 0) spoiled.add(root);
      const canRetry = await reconsiderAll(stage, own, found > 0 ? key : undefined);
      // A chain within one table is followed to its end at once, not a link for each load.
      while (found > 0 && !canRetry && key.references === key.table) {
        found = await refuse(stage, key, survivors(key.table, target));
        if (await reconsiderAll(stage, own)) break;
      }
    }
    if (spoiled.size === 0) return;
    for (const root of spoiled) {
      const own = destinations.filter(({ table }) => rootOf(table, target) === root);
      const rows = within(own.flatMap(({ batches }) => batches));
      await session.run(`
        TRUNCATE ${leavesOf(root, target)
          .map((leaf) => `ONLY ${leaf}`)
          .join(", ")};
        DELETE FROM ${PLACED} WHERE ${rows};
        DELETE FROM ${REFUSED} WHERE ${rows} AND NOT starts_with(reason, '${ORPHAN}')`);
      for (const destination of own) await destination.load();
    }
  }
}

export function plainReason(reason: string): string {
  return reason.startsWith(ORPHAN) ? reason.slice(ORPHAN.length) : reason;
}

async function reconsiderAll(stage: Stage, destinations: readonly Destination[], key?: ForeignKey): Promise<boolean> {
  let retries = false;
  for (const destination of destinations) {
    if (key && (await releaseOrphans(stage, key, destination)) > 0) retries = true;
    retries = (await destination.reconsider()) || retries;
  }
  return retries;
}

function survivors(table: string, schema: ObjectIndex): string {
  return `(SELECT t.* FROM ${rowsIn(table, schema)} t JOIN ${PLACED} p ON (p.relation, p.place) = (t.tableoid, t.ctid))`;
}

function refuse({ session, job }: Stage, key: ForeignKey, parents: string): Promise<number> {
  return session.run(`
    WITH orphans AS (
      DELETE FROM ${PLACED} p USING ${rowsIn(key.table, job.fates.target)} child
      WHERE (p.relation, p.place) = (child.tableoid, child.ctid) AND ${isOrphan(key, parents)} RETURNING rid)
    INSERT INTO ${REFUSED} SELECT rid, ${literal(key.table)}, ${literal(key.constraint)}, ${literal(ORPHAN + orphanReason(key))} FROM orphans`);
}
