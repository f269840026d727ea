// Fills the scratch database by running the project's migrations, and makes them known by what they send.
import { readFileSync, statSync } from "node:fs";
import { sep } from "node:path";
import { UserError } from "../../errors";
import { qualified } from "../../postgres/quote";
import type { Project } from "../../protocol/project";
import { checksum } from "../cache";
import type { Loader } from "../loader";
import type { MigrationFacts } from "../migrations/facts";
import { keyOf, patternsOf } from "../migrations/history-tables";
import { factsOfRecording } from "../migrations/recorded";
import type { Row } from "../migrations/tool";
import type { Framework, Program } from "./program";
import { Recording, type Run } from "./recording";

/** `inputs` are the files that the migrations may be in. */
export async function recordProgram(
  loader: Loader,
  project: Project,
  program: Program,
  inputs: readonly string[],
): Promise<void> {
  const { framework, label } = program;
  let recording = new Recording(loader, project, program);
  let outcome = await recording.make(false);
  const isFromDump = !!program.dumpedTables && (!!outcome.failure || (await lacksAny(loader, program.dumpedTables())));
  if (isFromDump) {
    await empty(loader);
    outcome = await (recording = new Recording(loader, project, program)).make(true);
    loader.note(
      `The migrations do not build the dumped schema from nothing, so the dump is the model. Their SQL is not shown before they run.`,
    );
  }
  loader.dependOn(outcome.inputs ?? []);
  if (outcome.failure) {
    const cure = "Run it in a terminal on an empty database, and mend it.";
    throw new UserError("model", `${label} failed in a scratch database. ${outcome.failure}`, { cure });
  }
  const { table } = recording.history;
  if (!table) return;
  loader.historyTable = qualified(table.schema, table.name);
  loader.ignore.push(...[table.name, `${table.name}_lock`].flatMap(patternsOf));
  const files = new Files([...inputs, ...(outcome.inputs ?? [])], framework);
  const migrations: MigrationFacts[] = [];
  for (const run of recording.runs)
    for (const row of run.rows)
      migrations.push(await factsOf(row, { ...run, isBundle: isFromDump || run.isBundle }, files, project));
  // A dump's rows come in any order, and the tool runs what is pending by version.
  if (isFromDump) migrations.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
  loader.attach({ tool: framework.name, migrations, programs: [], isFromDump });
}

function factsOf(written: Row, run: Run, files: Files, { model, root }: Project): Promise<MigrationFacts> {
  const { history, parentsIn } = files.framework;
  const row = Object.fromEntries(
    [...history.key, ...(history.kept ?? [])].map((column) => [column, written[column] ?? null]),
  );
  const [name, file] = [keyOf(history, row), files.of(row)];
  const text = file && files.text(file);
  const isBundled = run.isBundle || files.bundled.has(name);
  // Times and random ids differ in each recording, so a program is known by its own text.
  const digest = checksum(isBundled || text === undefined ? name : text.replace(/\s+/g, " "));
  const [sql, whole] = [isBundled ? "" : run.sql, written === run.rows[0] ? run.whole : ""];
  const known = { name, row, digest, file: file ?? model.path ?? root, follows: text ? parentsIn?.(text) : undefined };
  return factsOfRecording(known, { sql, isBundled, ...(whole !== sql && { whole }) }, root);
}

class Files {
  readonly bundled: ReadonlySet<string>;
  private readonly paths: readonly string[];
  private readonly texts = new Map<string, string>();

  constructor(
    inputs: readonly string[],
    readonly framework: Framework,
  ) {
    this.paths = inputs.filter(
      (path) => !path.includes("node_modules") && statSync(path, { throwIfNoEntry: false })?.isFile(),
    );
    this.bundled = new Set(
      this.paths.flatMap((path) => framework.bundledIn?.(path.replaceAll(sep, "/"), this.text(path)) ?? []),
    );
  }

  of(row: Row): string | undefined {
    return this.paths.find((path) => this.framework.isFileOf(row, path.replaceAll(sep, "/"), () => this.text(path)));
  }

  text(path: string): string {
    const text = this.texts.get(path) ?? readFileSync(path, "utf8");
    this.texts.set(path, text);
    return text;
  }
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
