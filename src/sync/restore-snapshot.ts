// A restore makes the database the snapshot's and then syncs it to this branch, in one transaction.
import { inTerminal } from "../audience";
import { readLive } from "../engine/live-schema";
import { whileSchemaMoves } from "../engine/schema-moved";
import { orUndecided, type Transaction } from "../engine/transaction";
import { UserError } from "../errors";
import { Settings } from "../migrate/settings";
import { inBatches } from "../postgres/batches";
import { literal } from "../postgres/quote";
import { isDatabaseMissing } from "../project/beside";
import { withDatabase, type Context } from "../project/database";
import { inReadOnlyTransaction } from "../project/read-only";
import type { Run } from "../project/run";
import type { Project } from "../protocol/project";
import type { Applied, ApplyResult, Choices } from "../protocol/review";
import type { RestorePreview } from "../protocol/snapshot";
import { worktreeWarning } from "../protocol/wording";
import { ObjectIndex } from "../schema/object-index";
import { tablesWithRows } from "../snapshot/capture";
import type { Header } from "../snapshot/format";
import type { Snapshots } from "../snapshot/list";
import { wantedSchemaOf } from "../snapshot/schema";
import { readSighting, wasReset } from "../snapshot/sighting";
import { KnownRows, stampsOf } from "../snapshot/stamps";
import { noteRestored } from "../snapshot/take";
import { prepareApply, resultOf, type Prepared } from "./apply";
import { withoutFailing } from "./automatic-snapshot";
import { selectionOf } from "./choices";
import { compare, requestOf } from "./compare";
import type { Comparison } from "./comparison";
import { createDatabase } from "./create-database";
import { runSync } from "./run-sync";
import { itemOf, ranIn, withSnapshots } from "./snapshots";
import { rememberInSync } from "./status";
import type { Sync } from "./tasks";
import { checkoutsLosing } from "./tracking/losses";

type RestoreChoices = Pick<Choices, "conflicts" | "fills" | "renames">;

/** Without a name, it chooses the snapshot. */
export function previewRestore(project: Project, name: string | undefined, run: Run): Promise<RestorePreview> {
  return withSnapshots(project, async (snapshots) => {
    const named = name === undefined ? undefined : snapshots.find(name);
    try {
      return await withDatabase(project, run, "write", async (context) => {
        const header = named ?? (await usualAmong(snapshots, project, context));
        return whileSchemaMoves(() => previewIn(context, snapshots, header));
      });
    } catch (error) {
      if (!isDatabaseMissing(error)) throw error;
      const header = named ?? (await usualAmong(snapshots, project));
      return { snapshot: itemOf(snapshots, header), isMissing: true, tables: [], warnings: [] };
    }
  });
}

async function previewIn(context: Context, snapshots: Snapshots, header: Header): Promise<RestorePreview> {
  const { session } = context;
  const { contents } = snapshots.open(header);
  const live = ObjectIndex.of((await readLive(session)).schema);
  const stored = new Map(contents.tables.map((table) => [table.name, table.stored]));
  const forced = live.ofKind("table").flatMap(({ name, forceRowSecurity }) => (forceRowSecurity ? name : []));
  const counts = await inReadOnlyTransaction(context, forced, async () => {
    const known = await KnownRows.open(session, snapshots.files);
    const all = await stampsOf(session, await tablesWithRows(session, live));
    const filled = all.filter(
      ({ name, bytes, isReadable }) => isReadable && bytes > 0 && !contents.leftOut.includes(name),
    );
    const unchanged = await known.unchangedAmong(filled);
    known.add();
    const differing = filled.filter(
      (table) => !unchanged.has(table) || unchanged.get(table)?.file !== stored.get(table.name)?.file,
    );
    return inBatches<{ table: string; rows: number }>(
      session,
      differing.map(({ name }) => `SELECT ${literal(name)} AS table, count(*)::float8 AS rows FROM ONLY ${name}`),
    );
  });
  const tables = counts
    .filter(({ rows }) => rows > 0)
    .map(({ table, rows }) => ({ table, rows, restored: stored.get(table)?.rows ?? 0 }));
  const lacking = live
    .ofKind("table")
    .filter(({ name, partitionBy }) => !partitionBy && !stored.has(name) && !contents.leftOut.includes(name));
  const others = await checkoutsLosing(context, [{ change: "restore", ids: lacking.map(({ id }) => id) }]);
  return { snapshot: itemOf(snapshots, header), isMissing: false, tables, warnings: others.map(worktreeWarning) };
}

/** The last from before the latest reset, unless one has been restored since. Otherwise the newest. */
async function usualAmong(snapshots: Snapshots, project: Project, context?: Context): Promise<Header> {
  const all = snapshots.list();
  const own = all.filter((header) => snapshots.isOfDatabase(header));
  const chosen = (own.length > 0 ? own : all).filter(({ kind }) => kind !== "replaced");
  const [newest] = chosen;
  if (!newest)
    throw new UserError("usage", "There is no snapshot to restore.", {
      cure: `Save one${inTerminal(' with "lockstep snapshot save"')}.`,
    });
  const sighting = readSighting(project);
  const isReset = context ? await wasReset(context.session, sighting) : true;
  const last = own.find(({ id }) => isReset && id === sighting?.snapshot?.id && sighting.tables.length > 0);
  const marked = own.find(({ precedesReset }) => precedesReset);
  const isRestored = own.some(({ kind, at }) => kind === "replaced" && marked && at > marked.at);
  return last ?? (marked && !isRestored ? marked : newest);
}

/** It creates a database that is missing. */
export function restoreSnapshot(project: Project, id: string, choices: RestoreChoices, run: Run): Promise<ApplyResult> {
  return withSnapshots(project, async (snapshots) => {
    const header = snapshots.find(id);
    const restore = (): Promise<ApplyResult> =>
      withDatabase(project, run, "write", (context) =>
        whileSchemaMoves(() => orUndecided(() => restoreIn(context, snapshots, header, choices))),
      );
    return restore().catch(async (error: unknown) => {
      if (!isDatabaseMissing(error)) throw error;
      await createDatabase(project, run);
      return restore();
    });
  });
}

async function restoreIn(
  context: Context,
  snapshots: Snapshots,
  header: Header,
  choices: RestoreChoices,
): Promise<Applied> {
  // This also builds the model before any table is locked, and learns the secrets that the snapshot has digests of.
  const ran = await ranIn(context);
  const snapshot = snapshots.open(header);
  const schema = await wantedSchemaOf(snapshot, requestOf(context));
  const onward: { comparison?: Comparison; prepared?: Prepared } = {};
  async function plan(transaction: Transaction): Promise<Sync | undefined> {
    await new Settings(transaction).reset();
    const comparison = await compare(context, choices, transaction.reading);
    const { selected } = selectionOf(comparison, choices);
    onward.comparison = comparison;
    onward.prepared =
      selected.size > 0 ? await prepareApply(context, comparison, choices, { isRestored: true }) : undefined;
    await transaction.takeSettings();
    return onward.prepared?.sync;
  }
  const title = `Restore the snapshot ${header.name ?? header.id}`;
  const transaction = await runSync(context, await readLive(context.session), {
    kind: "restore",
    tasks: [
      { do: "loadSnapshot", snapshots, snapshot, schema, keepsShelf: true, ran },
      { do: "syncOnward", plan },
    ],
    decisions: { conflicts: "stop", fills: {}, renames: [] },
    warnings: [],
    about: { titles: [title], learned: [], forgotten: [], tracked: [] },
  });
  const { comparison, prepared } = onward;
  if (!comparison) throw new Error("The restore has ended without a comparison.");
  if (prepared) await prepared.remember(transaction);
  else if (!comparison.sides.migrations?.isOnHold) await rememberInSync(context, comparison.sides);
  await withoutFailing(context, () => noteRestored(context, snapshots, snapshot));
  const result = resultOf(comparison, choices);
  return {
    ...result,
    applied: [{ id: `snapshot:${header.id}`, title }, ...result.applied],
    ...transaction.report.account,
  };
}
