// Saving, listing, dropping and sharing snapshots. None of it writes to the database.
import { readLive } from "../engine/live-schema";
import { SchemaMoved, whileSchemaMoves } from "../engine/schema-moved";
import { UserError, withCleanUp } from "../errors";
import { givingWay } from "../postgres/giving-way";
import { withDatabase, type Context } from "../project/database";
import { branchOfData } from "../project/memory";
import { inReadOnlyTransaction } from "../project/read-only";
import type { Run } from "../project/run";
import type { Project } from "../protocol/project";
import type { SnapshotItem, SnapshotList } from "../protocol/snapshot";
import { copiedTablesOf } from "../rows/copy";
import { catalogFingerprint } from "../schema/fingerprint";
import { ObjectIndex } from "../schema/object-index";
import { readArchive, writeArchive } from "../snapshot/archive";
import { capture, lifeOf, ranOf, type Ran } from "../snapshot/capture";
import type { Contents, Header } from "../snapshot/format";
import { Snapshots } from "../snapshot/list";
import { compare } from "./compare";

export interface Naming {
  readonly name?: string;
  /** One that has the name already goes. */
  readonly replaces?: boolean;
}

const READABLE = `SELECT name FROM unnest($1::text[]) name JOIN (pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace)
  ON format('%I.%I', nspname, relname) = name WHERE has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE')`;

export function withSnapshots<T>(project: Project, work: (snapshots: Snapshots) => Promise<T>): Promise<T> {
  const snapshots = new Snapshots(project);
  return withCleanUp(
    () => work(snapshots),
    async () => snapshots.files.deleteDrafts(),
  );
}

export function itemOf(snapshots: Snapshots, header: Header): SnapshotItem {
  const { id, name, at, kind, branch, database, rows, leftOut } = header;
  return { id, name, at, kind, branch, database, rows, bytes: snapshots.sizeOf([header]), leftOut };
}

export function saveSnapshot(project: Project, { name, replaces = false }: Naming, run: Run): Promise<SnapshotItem> {
  return withSnapshots(project, (snapshots) => {
    snapshots.requireFree(name ?? null, { replaces });
    // It asks as a write does, as the rows of a protected database are not to leave it.
    return withDatabase(project, run, "write", async (context) => {
      const ran = await ranIn(context);
      const contents = await whileSchemaMoves(() => captureAtOnce(context, snapshots, ran));
      const branch = await branchOfData(context);
      const label = { name: name ?? null, kind: "saved", branch, life: lifeOf(context.session, contents) } as const;
      return itemOf(snapshots, await snapshots.add(label, contents, { replaces }));
    });
  });
}

/** A model that does not load is no reason to lose rows. Lockstep's own record then says what has run. */
export async function ranIn(context: Context): Promise<Ran | undefined> {
  try {
    const { migrations } = (await compare(context)).sides;
    return migrations && ranOf(migrations);
  } catch (error) {
    if (error instanceof UserError && !context.run.signal?.aborted) return undefined;
    throw error;
  }
}

/** From one MVCC snapshot. */
async function captureAtOnce(context: Context, snapshots: Snapshots, ran: Ran | undefined): Promise<Contents> {
  const { session } = context;
  const { fingerprint, schema } = await readLive(session);
  const live = ObjectIndex.of(schema);
  const readable = await session.rows<{ name: string }>(READABLE, [copiedTablesOf(live).map(({ name }) => name)]);
  const names = readable.map(({ name }) => name);
  const forced = names.filter((name) => live.find("table", name)?.forceRowSecurity);
  async function work(): Promise<Contents> {
    // TRUNCATE and some ALTERs would empty a table even for an earlier snapshot.
    const lock = `LOCK TABLE ${names.map((name) => `ONLY ${name}`).join()} IN ACCESS SHARE MODE`;
    if (names.length > 0) await givingWay(session, () => session.run(lock));
    if (forced.length === 0 && (await catalogFingerprint(session)) !== fingerprint) throw new SchemaMoved();
    return capture(context, live, snapshots.files, ran);
  }
  return inReadOnlyTransaction(context, forced, work, { inOneSnapshot: true });
}

export function listSnapshots(project: Project): SnapshotList {
  const snapshots = new Snapshots(project);
  const all = snapshots.list();
  return { snapshots: all.map((header) => itemOf(snapshots, header)), bytes: snapshots.sizeOf(all) };
}

export function findSnapshots(project: Project, names: readonly string[]): SnapshotItem[] {
  const snapshots = new Snapshots(project);
  return names.map((name) => itemOf(snapshots, snapshots.find(name)));
}

export async function dropSnapshots(project: Project, ids: readonly string[]): Promise<void> {
  const snapshots = new Snapshots(project);
  await snapshots.drop(snapshots.list().filter(({ id }) => ids.includes(id)));
}

export async function exportSnapshot(project: Project, name: string, path: string, run: Run): Promise<SnapshotItem> {
  const snapshots = new Snapshots(project);
  const header = snapshots.find(name);
  run.onProgress?.("Writing the snapshot");
  await writeArchive(snapshots.open(header), snapshots.files, path);
  return itemOf(snapshots, header);
}

export function importSnapshot(project: Project, path: string, naming: Naming, run: Run): Promise<SnapshotItem> {
  const { replaces = false } = naming;
  return withSnapshots(project, async (snapshots) => {
    snapshots.requireFree(naming.name ?? null, { replaces });
    run.onProgress?.("Reading the snapshot");
    const { name, branch, contents } = await readArchive(path, snapshots.files, project.root);
    const label = { name: naming.name ?? name, kind: "imported", branch } as const;
    return itemOf(snapshots, await snapshots.add(label, contents, { replaces }));
  });
}

/** The names or ids of the snapshots that hold any of these files of the shelf. */
export function snapshotsHolding(project: Project, files: readonly string[]): string[] {
  const holders = new Snapshots(project).list().filter((header) => header.files.some((file) => files.includes(file)));
  return holders.map(({ name, id }) => name ?? id);
}
