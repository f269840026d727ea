import { setImmediate } from "node:timers/promises";
import { ident } from "../postgres/quote";
import type { Scratch } from "../postgres/scratch";
import type { ScratchFacts, ScratchServer } from "../postgres/scratch-server";
import type { Address, Session } from "../postgres/session";
import type { SourceLocation } from "../protocol/problem";
import type { Unsynced } from "../protocol/review";
import { runInAnyOrder } from "./load/any-order";
import { BOOKMARK, readMakers, type MakerAt } from "./load/bookmarks";
import { problemOf, type Failure } from "./load/failure";
import { HeadStart } from "./load/head-start";
import { ONE_DATABASE } from "./load/extensions";
import { locationsOf } from "./load/locations";
import { Omissions } from "./load/omissions";
import { Runner } from "./load/runner";
import { keyOf, stepsOf, type Step } from "./load/steps";
import type { FolderFacts } from "./migrations/facts";
import { CallScreen } from "./sql/calls";
import { RoleAdapter } from "./sql/roles";
import { readScript } from "./sql/script";
import type { Script, Statement } from "./sql/statement";
import { bodyOf } from "./sql/tree";

export interface RunOptions {
  /**
   * "written" is for migrations: the first error stops the load. "any" is for a description of a schema: what fails is
   * tried again later, and the rows of COPY are left out. Each script starts with fresh session settings in both.
   */
  readonly order: "written" | "any";
  /** The scripts were generated, so their lines mean nothing to the user. */
  readonly generated?: boolean;
  /** Notes where each script begins, so that `makers` can tell what it made. */
  readonly isBookmarked?: boolean;
}

/** What a model source fills the scratch database through. It collects what is known of the model besides its schema. */
export class Loader {
  readonly session: Session;
  readonly address: Required<Address>;
  readonly facts: ScratchFacts;
  readonly liveDatabase: string;
  readonly liveExtensions: ScratchServer["liveExtensions"];
  /** Patterns for what turned out not to be the model's business. */
  readonly ignore: string[] = [];
  readonly inexpressible: string[] = [];
  tableFilter: readonly string[] | undefined;
  historyTable: string | undefined;
  readonly locations: Record<string, SourceLocation> = {};
  /** Files that turned out to be inputs. */
  readonly dependencies = new Set<string>();
  /** What had to be left out of the schema. */
  readonly unsynced: Unsynced[] = [];
  readonly omissions: Omissions;
  /** What ran in any order, as it was written. */
  readonly statements: Statement[] = [];
  migrations: FolderFacts | undefined;
  private bookmarkCount = 0;
  private readonly remarks = new Set<string>();
  private readonly calls = new CallScreen();
  private readonly roleAdapter: RoleAdapter;
  private readonly runner: Runner;

  constructor(
    { session, address }: Scratch,
    { facts, liveExtensions, liveDatabase }: ScratchServer,
    /** Aborts on cancellation and when the time for loading is up. */
    readonly signal: AbortSignal,
    /** Ignore patterns for every tool's own tables. */
    readonly bookkeeping: readonly string[],
    requireSqlApproval?: () => Promise<void>,
  ) {
    this.session = session;
    this.address = address;
    this.facts = facts;
    this.liveDatabase = liveDatabase;
    this.liveExtensions = liveExtensions;
    this.roleAdapter = new RoleAdapter(new Set(facts.roles));
    this.omissions = new Omissions(new Set(facts.roles), facts.homeSchema);
    this.runner = new Runner(session, facts, this.calls, requireSqlApproval);
  }

  /** Leaves the session idle and with its default settings, so the schema can be read between two calls. */
  run(scripts: readonly Script[], options: RunOptions): Promise<void> {
    return this.runRest(scripts, options, new HeadStart(this.runner));
  }

  /** As `run` in any order for one file, but the load starts while the file is still being parsed. */
  async runFile(file: string, root: string): Promise<void> {
    const headStart = new HeadStart(this.runner);
    const listener = async (statement: Statement): Promise<void> => {
      const adapted = this.roleAdapter.adapt(statement);
      if (adapted) await headStart.take(adapted);
    };
    // Only the whole script shows whether another schema has to be created first.
    const script = await readScript(file, root, this.facts.homeSchema === "public" ? listener : undefined);
    await this.runRest([script], { order: "any" }, headStart);
  }

  private async runRest(
    scripts: readonly Script[],
    { order, generated = false, isBookmarked = false }: RunOptions,
    headStart: HeadStart,
  ): Promise<void> {
    for (const script of scripts) {
      this.calls.learn(script.statements);
      if (!generated) this.dependOn(script.files);
      for (const note of script.notes) this.note(note);
      for (const statement of order === "any" ? script.statements : []) this.statements.push(statement);
    }
    const steps = scripts.flatMap(({ statements }) => {
      const wanted = statements.filter(({ copied }) => order === "written" || !copied);
      const own = stepsOf(wanted.flatMap((statement) => this.runnable(statement, { generated }) ?? []));
      return isBookmarked ? [{ statement: BOOKMARK, settings: own[0]?.settings ?? [], clears: false }, ...own] : own;
    });
    if (isBookmarked) this.bookmarkCount += scripts.length;
    const load = async (): Promise<void> => {
      const rest = steps.slice(await headStart.finish());
      if (assumesSchema(steps, this.facts.homeSchema)) await this.createHomeSchema();
      await (order === "any" ? runInAnyOrder(this.runner, rest) : this.runner.run(rest, { onFailure: stop }));
      await this.reset();
    };
    await Promise.all([load(), this.locate(generated ? [] : steps)]);
  }

  /** Works while the server does, and pauses often to let the load go on. */
  private async locate(steps: readonly Step[]): Promise<void> {
    for (const step of steps) {
      for (const [name, location] of locationsOf(step, this.facts.homeSchema)) this.locations[name] = location;
      await setImmediate();
    }
  }

  reset(): Promise<void> {
    return this.runner.reset();
  }

  /** What may run of a statement in the scratch database. */
  runnable(statement: Statement, { generated = true } = {}): Statement | undefined {
    const extension = bodyOf(statement.tree, "CreateExtensionStmt")?.extname ?? "";
    if (ONE_DATABASE.test(extension)) {
      this.ignore.push(`extension:${ident(extension)}`);
      this.note(`The extension ${extension} works in one database only, so it is not compared.`);
      return undefined;
    }
    this.omissions.follow(statement, generated);
    return this.roleAdapter.adapt(this.calls.screen(statement));
  }

  async createHomeSchema(): Promise<void> {
    await this.session.run(`CREATE SCHEMA IF NOT EXISTS ${ident(this.facts.homeSchema)}`);
  }

  async makers(): Promise<MakerAt | undefined> {
    return this.bookmarkCount > 0 ? readMakers(this.session, this.bookmarkCount) : undefined;
  }

  attach(migrations: FolderFacts): void {
    this.migrations = migrations;
  }

  dependOn(files: Iterable<string>): void {
    for (const file of files) this.dependencies.add(file);
  }

  note(sentence: string): void {
    this.remarks.add(sentence);
  }

  /** Those that the statements name, and those that were given rights by SQL that Lockstep did not see. */
  async roles(): Promise<string[]> {
    const granted = await this.session.rows<{ name: string }>(`
      SELECT DISTINCT pg_catalog.pg_get_userbyid(refobjid) AS name FROM pg_catalog.pg_shdepend
      WHERE deptype IN ('a', 'r') AND dbid = (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())
        AND (classid, objid) NOT IN (SELECT classid, objid FROM pg_catalog.pg_depend WHERE deptype = 'e')`);
    return [...new Set([...this.roleAdapter.mentioned, ...granted.map(({ name }) => name)])].sort();
  }

  get notes(): string[] {
    const missing = [...this.roleAdapter.missing].sort().join(", ");
    const roles = missing
      ? [`Skipped the grants and policies for roles that the server does not have: ${missing}.`]
      : [];
    return [...this.remarks, ...roles];
  }
}

function stop(_: Step, failure: Failure): never {
  throw problemOf(failure);
}

/** Whether the steps create unqualified names in a schema that the live database has and they do not create. */
function assumesSchema(steps: readonly Step[], schema: string): boolean {
  const creations = steps.filter(({ subject }) => subject?.action === "create");
  if (schema === "public" || creations.some((step) => step.subject?.isGlobal && keyOf(step) === schema)) return false;
  return creations.some(({ subject }) => !subject?.isGlobal && subject?.parts.length === 1);
}
