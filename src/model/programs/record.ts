// Fills the scratch database by running the project's migrations, and makes them known by what they send.
import { UserError } from "../../errors";
import { qualified } from "../../postgres/quote";
import type { Project } from "../../protocol/project";
import { checksum } from "../cache";
import { rememberDependencies } from "../inputs/watched";
import type { Loader } from "../loader";
import type { MigrationFacts } from "../migrations/facts";
import { keyOf, patternsOf } from "../migrations/history-tables";
import { factsOfRecording, readsRows, withLogic } from "../migrations/recorded";
import type { Row } from "../migrations/row";
import { logicOf } from "./logic";
import { MigrationFiles } from "./migration-files";
import type { Program } from "./program";
import { Recording, type Run } from "./recording";

/** `inputs` are those that are known before the program has run. */
export async function recordProgram(
  loader: Loader,
  project: Project,
  program: Program,
  inputs: readonly string[],
): Promise<void> {
  const { framework, label } = program;
  let recording = new Recording(loader, project, program);
  let outcome = await recording.make(false);
  const read = [...outcome.inputs];
  const isFromDump = !!program.dumpedTables && (!!outcome.failure || (await lacksAny(loader, program.dumpedTables())));
  if (isFromDump) {
    await empty(loader);
    recording = new Recording(loader, project, program);
    outcome = await recording.make(true);
    read.push(...outcome.inputs);
    loader.note(
      `The migrations do not build the dumped schema from nothing, so the dump is the model. Their SQL is not shown before they run.`,
    );
  }
  loader.dependOn(read);
  // Also after a failure, as repairing any of them has to set off the next check.
  rememberDependencies(project, read);
  if (outcome.failure) {
    const cure = "Run it in a terminal on an empty database, and repair it.";
    throw new UserError("model", `${label} failed in a scratch database. ${outcome.failure}`, { cure });
  }
  const { table } = recording.history;
  if (!table) return;
  loader.historyTable = qualified(table.schema, table.name);
  loader.ignore.push(...[table.name, `${table.name}_lock`].flatMap(patternsOf));
  const files = new MigrationFiles([...inputs, ...read], framework);
  const migrations: MigrationFacts[] = [];
  for (const run of recording.runs)
    for (const row of run.rows)
      migrations.push(await factsOf(row, { ...run, isBundle: isFromDump || run.isBundle }, files, project));
  // A dump's rows come in any order, and the tool runs what is pending by version.
  if (isFromDump) migrations.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
  loader.attach({ tool: framework.name, migrations, programs: [], isFromDump });
}

function factsOf(written: Row, run: Run, files: MigrationFiles, { model, root }: Project): Promise<MigrationFacts> {
  const { history, parentsIn } = files.framework;
  const row = Object.fromEntries(
    [...history.key, ...(history.kept ?? [])].map((column) => [column, written[column] ?? null]),
  );
  const name = keyOf(history, row);
  const file = files.of(row, { isBundled: run.isBundle });
  const text = file && files.text(file);
  const isBundled = run.isBundle || files.bundled.has(name);
  // Times and random ids differ in each recording, so a program is known by its own text.
  const digest = checksum(isBundled || file === undefined ? name : files.compacted(file));
  const sent = isBundled ? "" : run.sql;
  const whole = written === run.rows[0] ? run.whole : "";
  const sql = file && text && readsRows(sent) ? withLogic(sent, logicOf(file, text)) : sent;
  const known = { name, row, digest, file: file ?? model.path ?? root, follows: text ? parentsIn?.(text) : undefined };
  return factsOfRecording(known, { sql, isBundled, ...(whole !== sent && { whole }) }, root);
}

async function lacksAny({ session }: Loader, tables: readonly string[]): Promise<boolean> {
  const sql =
    "SELECT FROM unnest($1::text[]) name WHERE NOT EXISTS (SELECT FROM pg_catalog.pg_class WHERE relname = name)";
  return (await session.rows(sql, [tables])).length > 0;
}

/** Takes away all that a run has made, and leaves what a new database has. */
async function empty({ session }: Loader): Promise<void> {
  const drops = await session.rows<{ sql: string }>(`
    SELECT format('DROP %s IF EXISTS %s CASCADE', replace(type, 'composite type', 'type'), identity) AS sql
    FROM (SELECT classid, objid FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND deptype = 'n' AND objid >= 16384
          UNION SELECT tableoid, oid FROM pg_namespace WHERE oid >= 16384 AND nspname !~ '^pg_' AND nspname <> current_schema()) made,
      pg_identify_object(classid, objid, 0)
    WHERE NOT EXISTS (SELECT FROM pg_depend d WHERE (d.classid, d.objid) = (made.classid, made.objid) AND deptype IN ('e', 'i', 'a'))`);
  for (const { sql } of drops) await session.run(sql);
}
