// Saving, listing, dropping and sharing snapshots. None of it writes to the database.
import { whileSchemaMoves } from "../engine/schema-moved";
import { reasonOf, UserError, withCleanUp } from "../errors";
import { withDatabase, type Context } from "../project/database";
import type { Run } from "../project/run";
import type { Project } from "../protocol/project";
import type { SnapshotItem, SnapshotList } from "../protocol/snapshot";
import { readArchive, writeArchive } from "../snapshot/archive";
import { ranByRecord, ranOf, type Ran } from "../snapshot/capture";
import type { Header } from "../snapshot/format";
import { Snapshots } from "../snapshot/list";
import { takeSnapshot, type Taking } from "../snapshot/take";
import { compare } from "./compare";
import type { Comparison } from "./comparison";

/** What says which migrations have run: a comparison, or the record that a sync has just written. */
export type RanSource = Comparison | "record";

export interface Naming {
  readonly name?: string;
  /** One that has the name already goes. */
  readonly replaces?: boolean;
}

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
      const ran = await ranIn(context, (reason) =>
        run.onWarning?.(
          `The snapshot has only Lockstep's own record of the migrations, as the model does not load: ${reason}.`,
        ),
      );
      const taking = { name: name ?? null, replaces, ran, since: "unknown" } as const;
      return itemOf(snapshots, await whileSchemaMoves(() => takeSnapshot(context, snapshots, taking)));
    });
  });
}

export async function takeAutomatic(
  context: Context,
  source: RanSource,
  taking: Pick<Taking, "since" | "automatic">,
): Promise<Header> {
  const plan = source === "record" ? undefined : source.sides.migrations;
  const ran = source === "record" ? await ranByRecord(context.session) : plan && ranOf(plan);
  const reading = source === "record" ? undefined : source.sides.reading;
  return withSnapshots(context.project, (snapshots) =>
    takeSnapshot(context, snapshots, { ...taking, name: null, ran, reading }),
  );
}

/** A model that does not load is no reason to lose rows. Lockstep's own record then says what has run. */
export async function ranIn(context: Context, onFailure?: (reason: string) => void): Promise<Ran | undefined> {
  try {
    const { migrations } = (await compare(context)).sides;
    return migrations && ranOf(migrations);
  } catch (error) {
    if (!(error instanceof UserError) || context.run.signal?.aborted) throw error;
    if (context.project.model.path ?? context.project.model.command) onFailure?.(reasonOf(error));
    return undefined;
  }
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
  await writeArchive(snapshots.open(header), path);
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
