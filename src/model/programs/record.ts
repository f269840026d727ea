// Fills the scratch database by running the project's migrations, and notes the SQL that each of them sends.
import { readFileSync, statSync } from "node:fs";
import { sep } from "node:path";
import { UserError } from "../../errors";
import { qualified } from "../../postgres/quote";
import type { Project } from "../../protocol/project";
import { checksum } from "../cache";
import type { Loader } from "../loader";
import { isCatalogQuery } from "../migrations/effects";
import { keyOf, patternsOf } from "../migrations/history-tables";
import { factsOfRecording, readingOf } from "../migrations/recorded";
import type { Row } from "../migrations/tool";
import { parseScript } from "../sql/script";
import type { Statement } from "../sql/statement";
import { bodyOf, findAll } from "../sql/tree";
import { Conversation, type Stage } from "./conversation";
import { HistoryWatch, relationsOf } from "./history-watch";
import type { Framework, Outcome, Program } from "./program";

interface Run {
  /** More than one where the tool notes several at once, as when it has loaded a dump. */
  readonly rows: readonly Row[];
  readonly sql: string;
}

/** `inputs` are the files that the migrations may be in. */
export async function recordProgram(loader: Loader, project: Project, program: Program, inputs: readonly string[]): Promise<void> {
  const { framework, label } = program;
  let recording = new Recording(loader, project, program);
  let outcome = await recording.make(false);
  const isFromDump = !!program.dumpedTables && (!!outcome.failure || (await lacksAny(loader, program.dumpedTables())));
  if (isFromDump) {
    await empty(loader);
    outcome = await (recording = new Recording(loader, project, program)).make(true);
    loader.note(`The migrations do not build the dumped schema from nothing, so the dump is the model. Their SQL is not shown before they run.`);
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
  const migrations = [];
  for (const { rows, sql } of recording.runs) {
    for (const [at, whole] of rows.entries()) {
      const row = Object.fromEntries([...framework.history.key, ...(framework.history.kept ?? [])].map((column) => [column, whole[column] ?? null]));
      const [name, file] = [keyOf(framework.history, row), files.of(row)];
      const text = file && files.text(file);
      const isBundled = isFromDump || rows.length > 1 || files.bundled.has(name);
      const own = at === 0 ? sql : "";
      // Times and random ids differ in each recording, so a program is known by its own text.
      const digest = checksum(isBundled || text === undefined ? name : text.replace(/\s+/g, " "));
      const recorded = { name, row, digest, file: file ?? project.model.path ?? project.root, follows: text === undefined ? undefined : framework.parentsIn?.(text) };
      migrations.push(await factsOfRecording(recorded, isBundled ? { sql: "", bundle: own } : { sql: own }, project.root));
    }
  }
  // A dump's rows come in any order, and the tool runs what is pending by version.
  if (isFromDump) migrations.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
  loader.attach({ tool: framework.name, migrations, programs: [], isFromDump });
}

class Recording implements Stage {
  readonly session: Loader["session"];
  readonly liveName: string;
  readonly history: HistoryWatch;
  readonly runs: Run[] = [];
  /** The SQL of the migration that is under way, each piece with the number of writes before it. */
  private pieces: { sql: string; writes: number }[] = [];
  private writes = 0;
  private followed: readonly Statement[] | undefined;
  private noted: readonly Statement[] = [];

  constructor(
    private readonly loader: Loader,
    private readonly project: Project,
    private readonly program: Program,
  ) {
    ({ session: this.session, liveDatabase: this.liveName } = loader);
    this.history = new HistoryWatch(loader.session, program.framework.history);
  }

  async make(isFromDump: boolean): Promise<Outcome> {
    const { session, signal } = this.loader;
    await session.run("BEGIN");
    const conversation = await Conversation.start(this.program, this, { signal, isFromDump });
    try {
      for (let work; (work = await conversation.next()); ) {
        // A label that is added to an enum can be used only after a commit.
        await conversation.transactions.commitIfFree();
        if (!(await conversation.perform(work))) continue;
        const { statement, settings } = work.step;
        const rows = await this.history.after(work);
        if (!this.history.isBookkeeping(statement)) this.note(work.spelledOut, statement, settings);
        this.writes++;
        if (rows.length === 0) continue;
        this.runs.push({ rows, sql: this.pieces.map(({ sql }) => sql).join("\n;\n") });
        [this.pieces, this.noted] = [[], []];
      }
      const outcome = await conversation.outcome;
      await session.run(outcome.failure ? "ROLLBACK" : "COMMIT");
      await this.loader.reset();
      return outcome;
    } finally {
      conversation.stop();
    }
  }

  async screen(sql: string): Promise<Statement | undefined> {
    const { statements, notes } = await parseScript({ text: sql, file: this.program.label }, this.project.root);
    for (const note of notes) this.loader.note(note);
    return statements[0] && this.loader.runnable(statements[0]);
  }

  async follow(settings: readonly Statement[]): Promise<void> {
    if (settings !== this.followed) await this.session.run(["RESET ALL", ...settings.map(({ text }) => text)].join("\n;\n"));
    this.followed = settings;
  }

  async forgetSettings(): Promise<void> {
    this.followed = undefined;
  }

  rolledBack(writes: number): void {
    this.pieces = this.pieces.filter((piece) => piece.writes < writes);
    [this.writes, this.noted] = [writes, []];
  }

  onRead(statement: Statement): void {
    const { tree } = statement;
    const query = bodyOf(tree, "DeclareCursorStmt")?.query ?? tree;
    const readsTables = bodyOf(query, "SelectStmt") && relationsOf(query).length > 0 && !isCatalogQuery(query);
    const readsCatalogs = findAll(query, "RangeVar").some(({ schemaname, relname }) => /^(pg_|information_schema)/.test(schemaname ?? relname ?? ""));
    if (readsTables && !readsCatalogs && !this.history.isBookkeeping(statement)) this.add(readingOf(statement));
  }

  private note(sql: string | undefined, statement: Statement, settings: readonly Statement[]): void {
    if (settings !== this.noted) for (const { text } of settings) if (/search_path/i.test(text)) this.add(text);
    this.noted = settings;
    if (sql !== undefined) this.add(sql);
    const { tree } = statement;
    const change = bodyOf(tree, "InsertStmt") ?? bodyOf(tree, "UpdateStmt") ?? bodyOf(tree, "DeleteStmt");
    if (sql === undefined || change?.returningClause) this.add(readingOf(statement));
  }

  private add(sql: string): void {
    if (sql !== this.pieces.at(-1)?.sql || !sql.startsWith("SELECT")) this.pieces.push({ sql, writes: this.writes });
  }
}

class Files {
  readonly bundled: ReadonlySet<string>;
  private readonly paths: readonly string[];
  private readonly texts = new Map<string, string>();

  constructor(
    inputs: readonly string[],
    private readonly framework: Framework,
  ) {
    this.paths = inputs.filter((path) => !path.includes("node_modules") && statSync(path, { throwIfNoEntry: false })?.isFile());
    this.bundled = new Set(this.paths.flatMap((path) => framework.bundledIn?.(path.replaceAll(sep, "/"), this.text(path)) ?? []));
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
  const sql = "SELECT FROM unnest($1::text[]) name WHERE NOT EXISTS (SELECT FROM pg_catalog.pg_class WHERE relname = name)";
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
