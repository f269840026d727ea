import { UserError } from "../../errors";
import type { Session } from "../../postgres/session";
import type { Rename } from "../../protocol/review";
import { readSchema } from "../../schema/read";
import type { Schema } from "../../schema/schema";
import { withLoader } from "../load/recipe";
import { stepsOf } from "../load/steps";
import type { Loader } from "../loader";
import type { BuildRequest } from "../model";
import { adaptToRoles } from "../sql/roles";
import type { Statement } from "../sql/statement";
import type { DataStatement, MigrationFacts } from "./facts";
import { prepareScratch, readMigrations, type Source } from "./load";
import type { Migration } from "./read";
import { readRecorded } from "./recorded";

/** One data statement, and what surrounds it when the migrations run in order. */
export interface Stage {
  readonly migration: MigrationFacts;
  readonly data: DataStatement;
  readonly statement: Statement;
  /** Stages with no change of schema between them share these objects. */
  readonly before: Schema;
  readonly after: Schema;
  /** What the statement renames. */
  readonly renames: readonly Rename[];
  /** The session settings that it runs under. */
  readonly settings: Readonly<Record<string, string>>;
}

export interface Replay {
  /** Absent where the migrations are recordings. */
  readonly source?: Source;
  readonly migrations: readonly MigrationFacts[];
  /** The data statements to stop at, by the name of their migration. */
  readonly stops: ReadonlyMap<string, readonly DataStatement[]>;
  /** The names of the migrations that the live database has had. */
  readonly applied: ReadonlySet<string>;
}

/** Runs the migrations in a scratch database, to learn the schema that each data statement was written for. */
export async function stagesOf(request: BuildRequest, replay: Replay): Promise<Stage[]> {
  const all = await readAgain(replay, request.project.root);
  const last = all.findLastIndex(({ facts }) => replay.stops.has(facts.name));
  const hasHad = ({ facts }: Migration): boolean => replay.applied.has(facts.name);
  const overtaking = all.slice(all.findIndex((each) => !hasHad(each))).some(hasHad);
  const inOrder = (migrations: readonly Migration[]): Promise<Stage[]> =>
    withLoader(request, (loader) => run(loader, migrations, replay));
  if (!overtaking) return inOrder(all.slice(0, last + 1));
  // A merge brings in migrations that are older than some that the database has had. Their tool would run them on top.
  try {
    return await inOrder([...all.filter(hasHad), ...all.slice(0, last + 1).filter((each) => !hasHad(each))]);
  } catch (error) {
    if (!(error instanceof UserError) || error.problem.code !== "model") throw error;
    return inOrder(all.slice(0, last + 1));
  }
}

async function readAgain({ source, migrations }: Replay, root: string): Promise<Migration[]> {
  if (!source) return Promise.all(migrations.map((facts) => readRecorded(facts, root)));
  const now = await readMigrations(source);
  const spelling = (all: readonly MigrationFacts[]): string =>
    JSON.stringify(all.map(({ name, data }) => [name, data]));
  if (spelling(now.map(({ facts }) => facts)) === spelling(migrations)) return now;
  throw new UserError("stale", "The migrations have changed since they were compared.", { cure: "Review them again." });
}

async function run(loader: Loader, migrations: readonly Migration[], { source, stops }: Replay): Promise<Stage[]> {
  if (source) await prepareScratch(loader, source, migrations);
  const stages: Stage[] = [];
  let waiting: Migration[] = [];
  for (const migration of migrations) {
    const due = stops.get(migration.facts.name);
    if (!due) waiting.push(migration);
    else {
      await loader.run(
        waiting.map(({ script }) => script),
        { order: "written" },
      );
      waiting = [];
      stages.push(...(await runWithStops(loader, migration, due)));
    }
  }
  return stages;
}

async function runWithStops(
  loader: Loader,
  { script, facts }: Migration,
  due: readonly DataStatement[],
): Promise<Stage[]> {
  const { session } = loader;
  const steps = stepsOf(script.statements);
  const stages: Stage[] = [];
  let next = 0;
  for (const data of due) {
    const step = steps[data.index];
    const [statement] = adaptToRoles(step ? [step.statement] : [], new Set(loader.facts.roles)).statements;
    if (!step || !statement) continue;
    await loader.runSteps(steps.slice(next, data.index));
    const before = (next === data.index && stages.at(-1)?.after) || (await readSchema(session));
    const mayRename = data.kind === "rename" || data.kind === "program";
    const names = mayRename ? await namesByIdentity(session) : [];
    await loader.runSteps([step]);
    const keepsSchema =
      data.kind === "support" || /^(insert|update|delete|merge|with|truncate)\b/i.test(statement.text);
    const after = keepsSchema ? before : await readSchema(session);
    const renames = mayRename ? renamesBetween(names, await namesByIdentity(session)) : [];
    stages.push({ migration: facts, data, statement, before, after, renames, settings: await settingsOf(session) });
    next = data.index + 1;
  }
  await loader.runSteps(steps.slice(next));
  await loader.reset();
  return stages;
}

interface Named {
  readonly kind: Rename["kind"];
  readonly identity: string;
  readonly name: string;
  /** The last part of the name, or all of a table's. A column moves with its table without being renamed. */
  readonly own: string;
}

function namesByIdentity(session: Session): Promise<Named[]> {
  return session.rows<Named>(`
    WITH tables AS (
      SELECT c.oid, format('%I.%I', nspname, relname) AS name FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
      WHERE relkind IN ('r', 'p') AND c.oid >= 16384 AND relpersistence <> 't')
    SELECT 'table' AS kind, oid::text AS identity, name, name AS own FROM tables
    UNION ALL
    SELECT 'column', oid || '.' || attnum, format('%s.%I', name, attname), attname::text
    FROM tables JOIN pg_attribute ON attrelid = oid AND attnum > 0 AND NOT attisdropped AND attislocal
    UNION ALL
    SELECT 'label', e.oid::text, format('%I.%I.%I', nspname, typname, enumlabel), enumlabel::text
    FROM pg_enum e JOIN pg_type t ON t.oid = enumtypid JOIN pg_namespace n ON n.oid = typnamespace`);
}

function renamesBetween(before: readonly Named[], after: readonly Named[]): Rename[] {
  const earlier = new Map(before.map((named) => [named.identity, named]));
  return after.flatMap(({ kind, identity, name, own }) => {
    const old = earlier.get(identity);
    return old && old.own !== own ? { kind, from: old.name, to: name } : [];
  });
}

/** What the migration set, and the defaults that decide what its text means. Limits stay those of the sync. */
async function settingsOf(session: Session): Promise<Record<string, string>> {
  const rows = await session.rows<{ name: string; value: string }>(`
    SELECT name, pg_catalog.current_setting(name) AS value FROM pg_catalog.pg_settings
    WHERE (source = 'session' AND name !~ 'timeout$|transaction|^client_')
       OR name IN ('search_path', 'TimeZone', 'DateStyle', 'IntervalStyle')`);
  return Object.fromEntries(rows.map(({ name, value }) => [name, value]));
}
