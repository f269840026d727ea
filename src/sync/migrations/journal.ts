import { resolveRenames, reversed } from "../../plan/renames";
import { shortName } from "../../plan/wording";
import { ident, nameParts } from "../../postgres/quote";
import type { Rename } from "../../protocol/review";
import { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";
import { readEntries, removeEntry } from "../../shelf/entry";
import { Report } from "../../shelf/job";
import { foreignKeysAround, treeOf } from "../../shelf/tables";
import { converge, type ConvergeOptions } from "../converge";
import type { Transaction } from "../transaction";
import { schemaDelta } from "../undo-record";
import { keepForPatch, readDelta, writeDelta, type Patch, type SequenceMove, type TablePatch } from "./patch";
import { moveBack } from "./positions";
import { revert } from "./revert";
import { Snapshot } from "./snapshot";

type Expressions = Readonly<Record<string, string>>;

/** Moves one transaction's data through the schemas between its start and its goal, and notes how to go back. */
export class Journal {
  readonly patches: Patch[] = [];
  private readonly schemas = new Map<ObjectIndex, number>();

  constructor(
    readonly transaction: Transaction,
    private readonly options: ConvergeOptions,
  ) {}

  /** `renames` are made first, each in whichever direction leads to `schema`, if either does. */
  async reach(schema: ObjectIndex, renames: readonly Rename[] = []): Promise<void> {
    await this.rename("", resolveRenames([], renames, this.transaction.live, schema));
    await converge(this.transaction, schema, { ...this.options, restore: undefined, usesNewLabels: true });
  }

  async rename(migration: string, renames: readonly Rename[]): Promise<void> {
    if (renames.length === 0) return;
    const { transaction } = this;
    const homes = new Set(renames.map(({ to }) => ident(nameParts(to)[0] ?? "")));
    for (const home of homes)
      if (!transaction.live.find("schema", home)) await transaction.session.run(`CREATE SCHEMA ${home}`);
    await transaction.rename(renames, { swaps: migration !== "" });
    // The patch takes them back, in its place among the others.
    transaction.renamed.pop();
    await this.noteRenames(migration, renames);
  }

  async noteRenames(migration: string, renames: readonly Rename[]): Promise<void> {
    if (renames.length > 0)
      this.patches.push({ kind: "rename", ...(await this.placeOf(migration)), renames: [...renames] });
  }

  async noteRows(migration: string, tables: TablePatch[], sequences: SequenceMove[], isInverse = false): Promise<void> {
    if (tables.length + sequences.length === 0) return;
    this.patches.push({ kind: "rows", ...(await this.placeOf(migration)), isInverse, tables, sequences });
  }

  async convert(migration: string, to: ObjectIndex, using: Expressions, usingBack: Expressions = {}): Promise<void> {
    const schemaBefore = await this.here();
    await converge(this.transaction, to, { ...this.options, restore: undefined, usesNewLabels: true, using });
    this.patches.push({ kind: "conversion", ...(await this.placeOf(migration)), schemaBefore, using, usingBack });
  }

  /** Takes back patches of earlier syncs, last first. That is noted like any other work. */
  async takeBack(patches: readonly Patch[]): Promise<void> {
    const starts = new Map<string, ObjectIndex>();
    for (const patch of patches.toReversed()) {
      const start = starts.get(patch.sync) ?? this.transaction.live;
      starts.set(patch.sync, start);
      const schema = await this.schemaOf(patch.schema, start);
      if (!schema) this.warn(patch, "what Lockstep kept of it has been deleted");
      else if (patch.kind === "rows") await this.takeBackRows(patch, schema);
      else {
        await this.reach(schema);
        const before = patch.kind === "conversion" && (await this.schemaOf(patch.schemaBefore, start));
        if (patch.kind === "rename") await this.rename(patch.migration, reversed(patch.renames));
        else if (before) await this.convert(patch.migration, before, patch.usingBack, patch.using);
      }
    }
  }

  /** Stores the schemas that the patches refer to. The database must have reached its goal. */
  async close(): Promise<void> {
    const { session, live } = this.transaction;
    for (const [schema, oid] of this.schemas) await writeDelta(session, oid, schemaDelta(schema, live));
  }

  private async takeBackRows(patch: Extract<Patch, { kind: "rows" }>, schema: ObjectIndex): Promise<void> {
    const { transaction } = this;
    const { session, origin, report } = transaction;
    const { migration } = patch;
    const onShelf = new Set((await readEntries(session)).map(({ oid }) => oid));
    // What the user has discarded from the shelf, or restored, is not to come back from here.
    const tables = patch.tables.filter(
      ({ table, columns, shelved }) =>
        shelved.every((oid) => onShelf.has(oid)) &&
        columns.every((column) => schema.find("column", `${table}.${column}`)),
    );
    const names = tables.map(({ table }) => table);
    // With the foreign keys in place, rows could only go back in the order in which they left.
    const keys = new Set<SchemaObject>(
      foreignKeysAround(
        names.flatMap((name) => treeOf(name, schema)),
        schema,
      ),
    );
    await this.reach(consistent(schema.all.filter((object) => !keys.has(object))));

    const snapshot = await Snapshot.take(session, transaction.live, names);
    const complete = await revert(session, tables, schema);
    // On the way back, what is overwritten is only what the migration computed, which has no need of the shelf.
    const onward = patch.isInverse ? { report, isOwn: () => false } : { report: new Report(), isOwn: () => true };
    const outcome = { schema: transaction.live, renames: [], migration, origin, ...onward };
    const inverse = (await snapshot.settle(outcome)).map((table) => ({ ...table, fillsOwn: false }));
    const spent = new Set(complete.flatMap(({ shelved }) => shelved));
    for (const entry of await readEntries(session)) if (spent.has(entry.oid)) await removeEntry(session, entry);
    if (complete.length === patch.tables.length) await moveBack(session, patch.sequences);
    for (const { table } of patch.tables.filter((table) => !complete.includes(table) && !table.fillsOwn)) {
      this.warn(patch, `rows of ${shortName(table)} have been changed or referred to since`);
    }
    if (inverse.length > 0 && !patch.isInverse) {
      report.done.push(
        `Took back what ${migration} did to the rows of ${inverse.map(({ table }) => shortName(table)).join(", ")}.`,
      );
    }
    await this.reach(schema);
    await this.noteRows(migration, inverse, [], !patch.isInverse);
  }

  private warn({ migration }: Patch, why: string): void {
    this.transaction.report.warnings.push(`Some of what ${migration} does to the data stays as it is: ${why}.`);
  }

  private async schemaOf(oid: number, start: ObjectIndex): Promise<ObjectIndex | undefined> {
    const delta = await readDelta(this.transaction.session, oid);
    if (!delta) return undefined;
    const objects = new Map(start.all.map((object) => [object.id, object]));
    for (const id of delta.created) objects.delete(id);
    for (const object of delta.before) objects.set(object.id, object);
    return consistent([...objects.values()]);
  }

  private async placeOf(migration: string): Promise<Pick<Patch, "migration" | "sync" | "schema">> {
    return { migration, sync: this.transaction.origin.shelvedAt, schema: await this.here() };
  }

  /** The large object that is to hold the schema as it is now. */
  private async here(): Promise<number> {
    const { session, live } = this.transaction;
    const known = this.schemas.get(live);
    if (known !== undefined) return known;
    const { oid } = await session.row<{ oid: number }>("SELECT lo_create(0) AS oid");
    await keepForPatch(session, oid);
    this.schemas.set(live, oid);
    return oid;
  }
}

/** Leaves out what has lost something that it depends on. */
function consistent(objects: readonly SchemaObject[]): ObjectIndex {
  const index = new ObjectIndex(objects);
  const kept = objects.filter(({ dependsOn }) => dependsOn.every((id) => index.has(id)));
  return kept.length === objects.length ? index : consistent(kept);
}
