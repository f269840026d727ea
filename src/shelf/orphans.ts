import { literal } from "../postgres/quote";
import type { ObjectIndex } from "../schema/object-index";
import type { ObjectOfKind } from "../schema/schema";
import type { Destination } from "./destination";
import { isOrphan, orphanReason } from "./foreign-keys";
import { releaseOrphans } from "./lost-parents";
import { PLACED, REFUSED, within, type Stage } from "./stage";
import { foreignKeysAround, leavesOf, rootOf, rowsIn } from "./tables";

type ForeignKey = ObjectOfKind<"foreign-key">;

/**
 * Foreign keys are added after the rows are in, so they refuse nothing. This takes out the rows that they would refuse,
 * and the rows that depend on those, until none is left. A table is emptied and loaded again to that end, which also
 * lets in a row that an orphan had kept out; and unlike DELETE, it needs no replica identity.
 */
export async function removeOrphans(stage: Stage, destinations: readonly Destination[]): Promise<void> {
  const { session } = stage;
  const { target, all: actions } = stage.job.actions;
  const { reloaded } = stage.job.moves;
  const keys = foreignKeysAround(reloaded, target).filter(
    (key) => key.valid && reloaded.has(key.table) && actions.has(key.id) && !key.definition.includes("PERIOD "),
  );
  const byRoot = new Map<string, Destination[]>();
  for (const destination of destinations) {
    const root = rootOf(destination.table, target);
    byRoot.set(root, [...(byRoot.get(root) ?? []), destination]);
  }
  for (let due = keys; due.length > 0;) {
    const spoiled = new Set<string>();
    for (const key of due) {
      const root = rootOf(key.table, target);
      const own = byRoot.get(root);
      if (!own) continue;
      let found = await refuse(stage, key, own, rowsIn(key.references, target));
      if (found > 0) spoiled.add(root);
      const canRetry = await reconsiderAll(stage, own, found > 0 ? key : undefined);
      // A chain within one table is followed to its end at once, not a link for each load.
      while (found > 0 && !canRetry && key.references === key.table) {
        found = await refuse(stage, key, own, survivors(key.table, target));
        if (await reconsiderAll(stage, own)) break;
      }
    }
    for (const root of spoiled) {
      const own = byRoot.get(root) ?? [];
      const rows = within(own.flatMap(({ batches }) => batches));
      // The refusals of orphans outlast the emptying of a table.
      await session.run(`
        TRUNCATE ${leavesOf(root, target)
          .map((leaf) => `ONLY ${leaf}`)
          .join(", ")};
        DELETE FROM ${PLACED} WHERE ${rows};
        DELETE FROM ${REFUSED} WHERE ${rows} AND NOT is_orphan`);
      for (const destination of own) await destination.load();
    }
    // A key can only have new orphans if one of its two tables has other rows now.
    due = keys.filter((key) => [key.table, key.references].some((table) => spoiled.has(rootOf(table, target))));
  }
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

function refuse(
  { session, job }: Stage,
  key: ForeignKey,
  own: readonly Destination[],
  parents: string,
): Promise<number> {
  const isOwn = within(
    own.flatMap(({ batches }) => batches),
    "p.rid",
  );
  return session.run(`
    WITH orphans AS (
      DELETE FROM ${PLACED} p USING ${rowsIn(key.table, job.actions.target)} child
      WHERE ${isOwn} AND (p.relation, p.place) = (child.tableoid, child.ctid) AND ${isOrphan(key, parents)} RETURNING p.rid)
    INSERT INTO ${REFUSED} (rid, relation, rule, reason, is_orphan)
    SELECT rid, ${literal(key.table)}, ${literal(key.constraint)}, ${literal(orphanReason(key))}, true FROM orphans`);
}
