// Takes back the patches of version 1, each in the schema that it was made in.
import { shortName } from "../../plan/wording";
import { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";
import { readEntries, removeEntry } from "../../shelf/entry";
import { foreignKeysAround, treeOf } from "../../shelf/tables";
import { withDelta } from "../delta";
import type { Engine } from "../engine";
import { moveBack } from "../journal/sequences";
import { renameBack } from "../reshape";
import { readDelta, type Patch } from "./patch";
import { revert } from "./revert";

export async function takeBackPatches(engine: Engine, patches: readonly Patch[]): Promise<void> {
  const starts = new Map<string, ObjectIndex>();
  for (const patch of patches.toReversed()) {
    const start = starts.get(patch.sync) ?? (await engine.read());
    starts.set(patch.sync, start);
    const schemaIn = async (oid: number): Promise<ObjectIndex | undefined> => {
      const delta = await readDelta(engine.session, oid);
      return delta && withDelta(start, delta);
    };
    const schema = await schemaIn(patch.schema);
    if (!schema) warn(engine, patch, "what Lockstep kept of it has been deleted");
    else if (patch.kind === "rows") await takeBackRows(engine, patch, schema);
    else {
      await engine.converge(schema);
      const before = patch.kind === "conversion" && (await schemaIn(patch.schemaBefore));
      if (patch.kind === "rename") await renameBack(engine.session, patch.renames);
      else if (before) await engine.converge(before, { using: patch.usingBack });
    }
  }
}

async function takeBackRows(
  engine: Engine,
  patch: Extract<Patch, { kind: "rows" }>,
  schema: ObjectIndex,
): Promise<void> {
  const { session, report } = engine;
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
  await engine.converge(new ObjectIndex(schema.all.filter((object) => !keys.has(object))));
  const complete = await revert(session, tables, schema);
  const spent = new Set(complete.flatMap(({ shelved }) => shelved));
  for (const entry of await readEntries(session)) if (spent.has(entry.oid)) await removeEntry(session, entry);
  if (complete.length === patch.tables.length) await moveBack(session, patch.sequences);
  for (const { table } of patch.tables.filter((table) => !complete.includes(table) && !table.fillsOwn))
    warn(engine, patch, `rows of ${shortName(table)} have been changed or referred to since`);
  const names = tables.map(({ table }) => shortName(table)).join(", ");
  if (names && !patch.isInverse) report.done.push(`Took back what ${patch.migration} did to the rows of ${names}.`);
  await engine.converge(schema);
}

function warn({ report }: Engine, { migration }: Patch, why: string): void {
  report.warnings.push(`Some of what ${migration} does to the data stays as it is: ${why}.`);
}
