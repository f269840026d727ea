// Takes back the patches of version 1, each in the schema that it was made in.
import { convergeOnRoute, type Route } from "../../migrate/base";
import { shortName } from "../../plan/wording";
import { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";
import { readEntries, removeEntry } from "../../shelf/entry";
import { foreignKeysAround, treeOf } from "../../shelf/tables";
import { withDelta } from "../../migrate/delta";
import type { Transaction } from "../../engine/transaction";
import { moveBack } from "../../rows/sequences";
import { renameBack } from "../../migrate/reshape";
import { readDelta, type Patch } from "./patch";
import { revert } from "./revert";

export async function takeBackPatches(
  transaction: Transaction,
  patches: readonly Patch[],
  route: Route,
): Promise<void> {
  const starts = new Map<string, ObjectIndex>();
  for (const patch of patches.toReversed()) {
    const start = starts.get(patch.sync) ?? (await transaction.refresh());
    starts.set(patch.sync, start);
    const schemaIn = async (oid: number): Promise<ObjectIndex | undefined> => {
      const delta = await readDelta(transaction.session, oid);
      return delta && withDelta(start, delta);
    };
    const schema = await schemaIn(patch.schema);
    if (!schema) warn(transaction, patch, "what Lockstep kept of it has been deleted");
    else if (patch.kind === "rows") await takeBackRows(transaction, patch, schema, route);
    else {
      await convergeOnRoute(transaction, schema, route);
      const before = patch.kind === "conversion" && (await schemaIn(patch.schemaBefore));
      if (patch.kind === "rename") await renameBack(transaction.session, patch.renames);
      else if (before)
        await convergeOnRoute(transaction, before, { ...route, options: { ...route.options, using: patch.usingBack } });
    }
  }
}

async function takeBackRows(
  transaction: Transaction,
  patch: Extract<Patch, { kind: "rows" }>,
  schema: ObjectIndex,
  route: Route,
): Promise<void> {
  const { session, report } = transaction;
  const tables = patch.tables.filter(({ table, columns }) =>
    columns.every((column) => schema.find("column", `${table}.${column}`)),
  );
  // With the foreign keys in place, rows could only go back in the order in which they left.
  const keys = new Set<SchemaObject>(
    foreignKeysAround(
      tables.flatMap(({ table }) => treeOf(table, schema)),
      schema,
    ),
  );
  await convergeOnRoute(transaction, new ObjectIndex(schema.all.filter((object) => !keys.has(object))), route);
  const complete = await revert(session, tables, schema);
  const restored = new Set(complete.flatMap(({ shelved }) => shelved));
  for (const entry of await readEntries(session)) if (restored.has(entry.oid)) await removeEntry(session, entry);
  if (complete.length === patch.tables.length) await moveBack(session, patch.sequences);
  for (const { table } of patch.tables.filter((table) => !complete.includes(table) && !table.fillsOwn))
    warn(transaction, patch, `rows of ${shortName(table)} have been changed or referred to since`);
  const names = tables.map(({ table }) => shortName(table)).join(", ");
  if (names && !patch.isInverse) report.done.push(`Took back what ${patch.migration} did to the rows of ${names}.`);
  await convergeOnRoute(transaction, schema, route);
}

function warn({ report }: Transaction, { migration }: Patch, why: string): void {
  report.warnings.push(`Some of what ${migration} does to the data stays as it is: ${why}.`);
}
