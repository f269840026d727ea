// What a tool's settings say has run, or is not this folder's business, although its history table does not say so.
import type { MigrationFacts } from "../../model/migrations/facts";
import { keyOf } from "../../model/migrations/history-tables";
import type { MigrationFile } from "../../model/migrations/folder";
import type { Row } from "../../model/migrations/row";
import { nameParts } from "../../postgres/quote";
import type { Project } from "../../protocol/project";
import type { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";
import type { AppliedMigration } from "../applied";
import type { Sources } from "../sources";
import type { Expected, History } from "./read";

interface Circumstances {
  readonly project: Project;
  readonly sources: Sources;
  readonly history: History | undefined;
  readonly live: ObjectIndex;
  readonly built: ObjectIndex;
}

export interface Settled {
  readonly applied: readonly AppliedMigration[];
  /** The rows of migrations from elsewhere, which stay. */
  readonly foreign: readonly Row[];
}

export function underSettings(applied: readonly AppliedMigration[], circumstances: Circumstances): Settled {
  const { project, history } = circumstances;
  const isForeign = ({ summary, journal }: AppliedMigration): boolean => !summary && !journal;
  const foreign = history && project.configured?.sharesHistory ? applied.filter(isForeign) : [];
  const own = applied.filter((each) => !foreign.includes(each));
  const baselined = baselinedIn(circumstances).map((migration): AppliedMigration => {
    const known = own.find(({ name }) => name === migration.name);
    return known ? { ...known, isRolledBack: false } : { name: migration.name, row: migration.row, summary: migration };
  });
  return {
    applied: [...baselined, ...own.filter((each) => !baselined.some(({ name }) => name === each.name))],
    foreign: foreign.map(({ row }) => row),
  };
}

export function sparing({ format, expected }: History, rows: readonly Row[]): Expected {
  const keys = new Set(rows.map((row) => keyOf(format, row)));
  return { ...expected, spares: (row) => keys.has(keyOf(format, row)) || !!expected.spares?.(row) };
}

/** Whether the tool has yet to write the baseline that its settings name, and that stands for the migration. */
export function awaitsBaseline({ version }: MigrationFile, project: Project, history: History | undefined): boolean {
  const baseline = project.configured?.baseline;
  if (baseline === undefined || !history || history.rows.length > 0) return false;
  const row = history.format.baselineRow?.(baseline, history.columns.length > 0);
  return !!row && !!history.format.covers?.(row, { version });
}

/** The migrations that the tool would pass over, as the database has tables and no history. */
function baselinedIn({ project, sources, history, live, built }: Circumstances): MigrationFacts[] {
  const { tool, folder, facts } = sources;
  if (project.configured?.baseline === undefined || !history || !tool || !folder || !facts) return [];
  const schemaOf = ({ name }: SchemaObject): string | undefined => nameParts(name)[0];
  const schemas = new Set(built.ofKind("table").map(schemaOf));
  const isHistory = ({ name }: SchemaObject): boolean => nameParts(name)[1] === history.expected.table.name;
  if (!live.ofKind("table").some((table) => schemas.has(schemaOf(table)) && !isHistory(table))) return [];
  const names = new Set(tool.list(folder).flatMap((file) => (awaitsBaseline(file, project, history) ? file.name : [])));
  return facts.migrations.filter(({ name }) => names.has(name));
}
