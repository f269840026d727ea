// Copies a database that is in use, from one snapshot. The engine builds the schema, and proves it as it does after a sync.
import { UserError } from "../errors";
import { EVERYTHING } from "../plan/scope";
import { shortName } from "../plan/wording";
import type { Session } from "../postgres/session";
import { checksLate, copiedTablesOf, copyTable, extensionTablesOf, fillViews, type Copied } from "../rows/copy";
import { copyPositions, unreadableSequences } from "../rows/sequences";
import { catalogFingerprint } from "../schema/fingerprint";
import { ObjectIndex } from "../schema/object-index";
import { readSchema } from "../schema/read";
import { converge } from "../engine/converge";
import type { Context } from "../project/database";
import { readLive } from "../engine/live-schema";
import { inReadOnlyTransaction } from "../project/read-only";
import { SchemaMoved } from "../engine/schema-moved";
import { Transaction } from "../engine/transaction";
import { copyLargeObjects } from "../snapshot/large-objects";
import { readRecords, takeOverRecords } from "../snapshot/records";
import { beginFork, commitFork } from "./records";

/** Returns warnings. `to` is connected to an empty database. */
export async function copyByRows(context: Context, to: Session, name: string): Promise<string[]> {
  const { session: from, run } = context;
  const { fingerprint, schema } = await readLive(from);
  const live = new ObjectIndex(schema.objects);
  const tables = copiedTablesOf(live);
  const forced = tables.flatMap(({ name }) => (live.find("table", name)?.forceRowSecurity ? name : []));

  async function copy(): Promise<string[]> {
    // TRUNCATE and some ALTERs would empty a table even for an earlier snapshot.
    if (tables.length > 0)
      await from.run(`LOCK TABLE ${tables.map(({ name }) => `ONLY ${name}`).join()} IN ACCESS SHARE MODE`);
    if (forced.length === 0 && (await catalogFingerprint(from)) !== fingerprint) throw new SchemaMoved();
    const [unreadable] = await unreadableSequences(from);
    if (unreadable !== undefined)
      throw new UserError("permission", `The role may not read the sequence ${shortName(unreadable)}.`);
    const reading = { fingerprint: await catalogFingerprint(to), schema: await readSchema(to) };
    await beginFork(from, to, name);
    const draft = await Transaction.trial({ ...context, session: to, run: { signal: run.signal } }, reading);
    const options = { scope: EVERYTHING, conflicts: "stop" } as const;
    run.onProgress?.("Building the fork's schema");
    await converge(draft, new ObjectIndex(live.all.filter((object) => !checksLate(object))), options);
    // Rows that are as old as their table would be taken for an extension's own, or for defaults.
    await to.run("COMMIT; BEGIN");
    await draft.takeSettings();
    for (const table of [...tables, ...(await changedInExtensions(from, to))]) await copyRows(context, to, table);
    run.onProgress?.("Checking the fork");
    draft.adopt(await draft.read());
    await converge(draft, live, options);
    await copyPositions(from, to);
    const unfilled = await fillViews(to, live);
    await copyLargeObjects(from, to);
    const records = await readRecords(from);
    await takeOverRecords(to, records, live);
    await commitFork(context, to, records.emptied);
    return [...unfilled, ...schema.notCompared.map((what) => `The fork lacks the original's ${what}.`)];
  }
  return inReadOnlyTransaction(context, forced, copy, { inOneSnapshot: true });
}

/** The tables of extensions that differ from what those give. They are emptied in the copy, to be filled as any other. */
async function changedInExtensions(from: Session, to: Session): Promise<Copied[]> {
  const changed: Copied[] = [];
  for (const table of await extensionTablesOf(from)) {
    const count = async (session: Session): Promise<string> =>
      (await session.row<{ count: string }>(`SELECT count(*) FROM ONLY ${table.name}`)).count;
    if ((await table.isEdited()) || (await count(from)) !== (await count(to))) changed.push(table);
  }
  if (changed.length > 0) await to.run(`TRUNCATE ${changed.map(({ name }) => `ONLY ${name}`).join()}`);
  return changed;
}

async function copyRows({ session: from, run }: Context, to: Session, table: Copied): Promise<void> {
  run.onProgress?.(`Copying ${shortName(table.name)}`);
  await copyTable(from, to, table, run.signal).catch(async (error: unknown) => {
    // The original would go on sending rows that nobody reads.
    await from.close();
    throw error;
  });
}
