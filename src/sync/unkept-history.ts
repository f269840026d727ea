// A tool decides by its history what to run. If a sync changed the schema and not that history, the tool would run
// a migration twice or never. So where the history is one that Lockstep does not keep, it compares and does not apply.
import { basename, extname } from "node:path";
import { isFolder } from "../model/files";
import { COMMON_HISTORY_TABLES, ownerOfHistory, toolAmong } from "../model/migrations/other-tools";
import { writesTable } from "../model/migrations/summary";
import { columnsOf as columnsOfFormat, fits, keyOf } from "../model/migrations/history-tables";
import type { MigrationFile } from "../model/migrations/folder";
import { compareVersions } from "../model/migrations/versions";
import { isInside, upwardsFrom } from "../paths";
import { Patterns } from "../plan/patterns";
import { nameParts } from "../postgres/quote";
import type { Session } from "../postgres/session";
import type { Unsynced } from "../protocol/review";
import type { SchemaObject } from "../schema/schema";
import { columnsOf } from "../shelf/tables";
import { HISTORY_FORMATS } from "../tools";
import { hasura, HASURA_HISTORY, hasuraVersions } from "../tools/hasura";
import { Unknown } from "../unknown";
import { entriesOf } from "../workspace/packages";
import type { Comparison, Sides, UnkeptHistory } from "./comparison";
import type { Context } from "../project/database";

/** A table of the live database that may be a history. */
interface Candidate {
  /** As SQL names it. */
  readonly table: string;
  readonly name: string;
  readonly columns: readonly string[];
  /** The tool that has a history of this name. */
  readonly owner?: string;
  /** Its name leaves no doubt. */
  readonly isPlain: boolean;
  readonly isModelled: boolean;
}

const HISTORY_LIKE = /migrat|change_?log|evolution|version|history|script|patch|applied/i;
const VERSION_COLUMN = /version|^id$|number/i;
const MOST_ROWS = 10_000;

function ownerOf(table: SchemaObject): string | undefined {
  const [schema = "", name = ""] = nameParts(table.name);
  return ownerOfHistory(schema, name);
}

const isOtherToolsHistory = (object: SchemaObject): boolean => object.kind === "table" && ownerOf(object) !== undefined;

/** Asks the database only if it has a table that may be such a history. */
export async function unkeptHistoryOf(context: Context, sides: Sides): Promise<UnkeptHistory | undefined> {
  const { project, session } = context;
  const { model, migrations } = sides;
  const ignored = new Patterns(project.ignore);
  const isLeftAlone = (table: string): boolean => ignored.matchesAspect("migration", table);
  if (migrations?.sources.tool === hasura) return isLeftAlone(HASURA_HISTORY) ? undefined : ofHasura(session, sides);
  if (model.recipe?.framework || model.recipe?.paired) return undefined;

  const ofCommand = project.model.command !== undefined && model.schema.objects.find(isOtherToolsHistory);
  if (ofCommand && !isLeftAlone(ofCommand.name)) return unkept(ofCommand.name, ownerOf(ofCommand), []);

  const kept = migrations?.histories[0];
  // One row stands for all only in golang-migrate's own table. Another runner's, of that name, needs a row for each.
  if (
    kept?.format.onlyNewest &&
    kept.columns.length > 0 &&
    !columnsOfFormat(kept.format).every((name) => kept.columns.includes(name))
  )
    return unkept(kept.table, undefined, []);
  if (kept?.rows.some((row) => keyOf(kept.format, row) !== keyOf(kept.format, kept.format.firstRow ?? {})))
    return undefined;

  const files = filesOf(context, sides);
  const candidates = candidatesIn(context, sides, ignored);
  for (const candidate of candidates) {
    if (isLeftAlone(candidate.table)) continue;
    const found = files.length > 0 ? await ofFiles(session, sides, candidate, files) : undefined;
    if (found) return found;
    if (await isOfModel(context, sides, candidate)) return unkept(candidate.table, candidate.owner, []);
  }
  // A tool that has not run yet has no table, and would run everything again.
  const unrun = migrations?.sources.histories.length ? undefined : toolAround(context, files);
  const isWaived = unrun && candidates.some(({ table }) => isLeftAlone(table));
  return unrun && !isWaived && !isLeftAlone(unrun.history) ? unkept(unrun.history, unrun.label, []) : undefined;
}

function toolAround({ project }: Context, files: readonly MigrationFile[]): ReturnType<typeof toolAmong> {
  const { root, model } = project;
  const path = model.migrations?.path ?? model.path;
  if (path === undefined || !files.some(({ name }) => /^\d/.test(name))) return undefined;
  const folders = upwardsFrom(path).filter((folder) => isInside(root, folder));
  return toolAmong(folders.flatMap((folder) => entriesOf(folder).map(({ name }) => name)));
}

/** What the status says. While the database matches the branch there is nothing to say. */
export function unsyncedBy(history: UnkeptHistory | undefined, hasChanges: boolean): Unsynced[] {
  if (!history || (!hasChanges && history.pending.length === 0)) return [];
  const { reason, cure } = history.refusal;
  return [{ reason, cure }];
}

/** Putting shelved values back changes nothing that a history speaks of. */
export function requireKeptHistory(
  history: UnkeptHistory | undefined,
  { shelved }: Comparison,
  selected: ReadonlySet<string>,
): void {
  const restores = new Set(shelved.restores.map(({ id }) => id));
  if (history && [...selected].some((id) => !restores.has(id))) throw history.refusal.refusal("cannot-apply");
}

function unkept(table: string, owner: string | undefined, pending: readonly string[]): UnkeptHistory {
  const tool = owner ?? "the project's migration tool";
  const lacks = pending.length > 0 ? ` It does not list ${pending[0]} yet.` : "";
  const refusal = new Unknown(
    `Lockstep does not keep the history that ${tool} has in ${table}, so a sync would leave it wrong.${lacks}`,
    `Migrate with ${tool} itself. To sync all the same and repair that history yourself, add "migration:${table}" to "ignore" in lockstep.json.`,
  );
  return { refusal, pending };
}

async function ofHasura(session: Session, { live, migrations }: Sides): Promise<UnkeptHistory> {
  const folder = migrations?.sources.folder;
  const isHere = live.has(`column:${HASURA_HISTORY}.cli_state`) && (await mayRead(session, HASURA_HISTORY));
  const versions = folder && isHere ? await hasuraVersions(session, folder) : undefined;
  const pending = folder && versions ? hasura.list(folder).filter(({ version }) => !versions.includes(version)) : [];
  return unkept(
    HASURA_HISTORY,
    hasura.label,
    pending.map(({ name }) => name),
  );
}

function candidatesIn({ project }: Context, { live, model, migrations }: Sides, ignored: Patterns): Candidate[] {
  const kept = new Set(migrations?.sources.histories.map(({ table }) => `${table.schema}.${table.name}`));
  const platform = migrations?.sources.tool?.platform?.schemas ?? [];
  const usual = [...COMMON_HISTORY_TABLES, ...[...HISTORY_FORMATS.values()].map(({ table }) => table)];
  const home = project.database.schema ?? "public";
  return live.ofKind("table").flatMap((object): Candidate[] => {
    const [schema = "", name = ""] = nameParts(object.name);
    const owner = ownerOf(object);
    if (!owner && !HISTORY_LIKE.test(name)) return [];
    const isElsewhere = platform.includes(schema) || ignored.matches({ kind: "schema", name: schema });
    if (kept.has(`${schema}.${name}`) || isElsewhere) return [];
    // A library's own history, in a schema of the library's, may have a usual name too.
    const isPlain = owner !== undefined || (schema === home && usual.includes(name));
    const isModelled = (migrations?.sources.paired ?? model).schema.objects.some(({ id }) => id === object.id);
    if (isModelled && !isPlain) return [];
    const columns = columnsOf(object.name, live).map(({ column }) => nameParts(column).join());
    return [{ table: object.name, name, columns, owner, isPlain, isModelled }];
  });
}

/** The files that a tool may run one by one: migrations, or those of a folder of SQL. */
function filesOf({ project }: Context, { model, migrations }: Sides): MigrationFile[] {
  const { tool, folder } = migrations?.sources ?? {};
  if (tool && folder) return tool.list(folder);
  const { path, command } = project.model;
  const inputs = command === undefined && path !== undefined && isFolder(path) ? (model.recipe?.inputs ?? []) : [];
  return inputs
    .filter((file) => extname(file).toLowerCase() === ".sql")
    .map((file) => ({ name: basename(file, extname(file)), version: "", path: basename(file) }));
}

/** The candidate, if it is the history of these files. */
async function ofFiles(
  session: Session,
  { migrations }: Sides,
  { table, name, owner, isPlain, isModelled }: Candidate,
  files: readonly MigrationFile[],
): Promise<UnkeptHistory | undefined> {
  const { tool, facts } = migrations?.sources ?? {};
  // Migrations that note themselves in a table keep it right.
  if (facts?.migrations.at(-1)?.data.some((effect) => writesTable(effect, name))) return undefined;
  const cells = await cellsOf(session, table);
  const texts = new Set(cells.map(({ value }) => value.replace(/^.*[\\/]/, "")));
  const numbers = cells.filter(({ key, value }) => isPlain && VERSION_COLUMN.test(key) && /^\d+$/.test(value));
  const isNamed = (file: MigrationFile): boolean =>
    /\D/.test(file.name) && /\d/.test(file.name) ? texts.has(file.name) || texts.has(file.path) : texts.has(file.path);
  const isNumbered = ({ version }: MigrationFile): boolean =>
    version !== "" && numbers.some(({ value }) => compareVersions(value, version) === 0);
  const hasNames = files.some(isNamed);
  const last = files.findLastIndex(hasNames ? isNamed : isNumbered);
  const isOnlyHistory = tool !== undefined && !tool.history && isPlain && (!isModelled || name !== "migrations");
  if (last < 0 && !isOnlyHistory) return undefined;
  const pending = tool && last >= 0 ? files.filter((file, at) => (hasNames ? !isNamed(file) : at > last)) : [];
  return unkept(
    table,
    owner,
    pending.map((file) => file.name),
  );
}

/** Whether the model is the work of the tool that writes the candidate: its command, or a dump of its database. */
async function isOfModel({ project, session }: Context, { migrations }: Sides, candidate: Candidate): Promise<boolean> {
  const { table, name, columns, owner, isModelled } = candidate;
  if (!isModelled || migrations?.sources.tool) return false;
  const isKnown = [...HISTORY_FORMATS.values()].some((format) => fits(format, name, columns));
  const isOfRunner = project.model.command !== undefined && !isKnown;
  return (owner !== undefined || isOfRunner) && (await cellsOf(session, table)).length > 0;
}

/** The short values of a table. One that the project's role may not read is not written by the project's tool. */
async function cellsOf(session: Session, table: string): Promise<{ key: string; value: string }[]> {
  if (!(await mayRead(session, table))) return [];
  return session.rows(
    `SELECT DISTINCT cell.key, cell.value
     FROM (SELECT pg_catalog.to_json(t.*) AS cells FROM ${table} t LIMIT ${MOST_ROWS}) AS sample,
       pg_catalog.json_each_text(sample.cells) AS cell
     WHERE pg_catalog.length(cell.value) <= 500`,
  );
}

async function mayRead(session: Session, table: string): Promise<boolean> {
  const [schema, name] = nameParts(table);
  const rows = await session.rows(
    `SELECT FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
     WHERE n.nspname = $1 AND c.relname = $2
       AND pg_catalog.has_schema_privilege(n.oid, 'USAGE') AND pg_catalog.has_table_privilege(c.oid, 'SELECT')`,
    [schema, name],
  );
  return rows.length > 0;
}
