// Scripts that Flyway runs at an event, such as afterMigrate.sql, and does not record.
import { compareText, Folder, type MigrationFile } from "../../model/migrations/folder";
import type { Around, Callbacks } from "../../model/migrations/tool";
import type { SqlText } from "../../model/sql/statement";
import { portablePath } from "../../paths";
import type { Project } from "../../protocol/project";
import { Unknown } from "../../unknown";
import { partsOf, rulesOf, withoutSuffix } from "./names";
import { shouldExecute, sqlOf } from "./scripts";

const BEFORE_ALL = ["beforeMigrate"];
const AFTER_ALL = ["afterMigrateApplied", "afterMigrate"];
const BEFORE_EACH = ["afterConnect", "beforeEachMigrate"];
const AFTER_EACH = ["afterEachMigrate"];
/** They come in the middle of a run, and Lockstep has no place for them. */
const IN_BETWEEN = ["beforeEachMigrateStatement", "afterEachMigrateStatement", "afterVersioned", "beforeRepeatables"];
/** Flyway's next run would not make up for their changes to rows: it runs no migration after them, or does not run them. */
const TIED_TO_MIGRATIONS = ["beforeValidate", "afterValidate", ...BEFORE_ALL, "afterMigrateApplied"];

interface Callback {
  readonly event: string;
  readonly description: string;
  /** From the folder of migrations. */
  readonly path: string;
  sql(project: Project): string;
}

const found = new WeakMap<Folder, Callback[]>();

function callbacksIn(folder: Folder): Callback[] {
  const rules = rulesOf(folder.reader?.project);
  if (rules.skipDefaultCallbacks.toLowerCase() === "true") return [];
  const events = [...TIED_TO_MIGRATIONS, ...AFTER_ALL, ...BEFORE_EACH, ...AFTER_EACH, ...IN_BETWEEN];
  const homes = rules.callbackLocations?.map(
    (path) => new Folder(path, undefined, folder.reader && { project: folder.reader.project }),
  );
  return (homes ?? [folder]).flatMap((home) =>
    home.files.flatMap((file): Callback | [] => {
      const { head: event, description } = partsOf(withoutSuffix(file, rules.sqlMigrationSuffixes) ?? "", rules);
      if (!events.includes(event) || !shouldExecute(file, home)) return [];
      const path = portablePath(folder.path, home.absolute(file));
      return { event, description, path, sql: (project) => sqlOf(file, home, project) };
    }),
  );
}

/** In the order in which Flyway runs them. */
function callbacksAt(events: readonly string[], folder: Folder): Callback[] {
  const all = found.get(folder) ?? callbacksIn(folder).sort((a, b) => compareText(a.description, b.description));
  found.set(folder, all);
  return events.flatMap((wanted) => all.filter(({ event }) => event === wanted));
}

const pathsAt = (events: readonly string[], folder: Folder): string[] =>
  callbacksAt(events, folder).map(({ path }) => path);

export function callbacks(folder: Folder): Callbacks {
  return {
    before: pathsAt(BEFORE_ALL, folder),
    after: pathsAt(AFTER_ALL, folder),
    each: pathsAt([...BEFORE_EACH, ...AFTER_EACH], folder),
  };
}

export function unreadCallbacks(folder: Folder): string[] {
  const { callbacks: classes } = rulesOf(folder.reader?.project);
  return [...pathsAt(IN_BETWEEN, folder), ...(classes ? [`the callbacks ${classes}`] : [])];
}

export function around({ name, path }: MigrationFile, folder: Folder, project: Project): Around {
  const textsAt = (events: readonly string[]): SqlText[] =>
    callbacksAt(events, folder).map((each) => ({ text: each.sql(project), file: folder.absolute(each.path) }));
  const { initSql } = rulesOf(project);
  return {
    before: [...(initSql ? [{ text: initSql, file: folder.absolute(path) }] : []), ...textsAt(BEFORE_EACH)],
    after: textsAt(AFTER_EACH),
    async obstacle() {
      const callback = unreadCallbacks(folder)[0] ?? (await firstThatChangesRows(textsAt(TIED_TO_MIGRATIONS), project));
      const reason = `Flyway runs ${callback} along with ${name}, and Lockstep cannot. Nothing was changed.`;
      return callback === undefined ? undefined : new Unknown(reason, "Run the pending migrations with Flyway.");
    },
  };
}

async function firstThatChangesRows(scripts: readonly SqlText[], { root }: Project): Promise<string | undefined> {
  if (scripts.length === 0) return undefined;
  const { parseScript } = await import("../../model/sql/script");
  const { summaryOf } = await import("../../model/migrations/summary");
  for (const script of scripts) {
    const { data } = summaryOf("", (await parseScript(script, root)).statements);
    // Repairs of the history table are common here, and Lockstep makes its own.
    const isOfRows = (written: string): boolean => !/schema_history|schema_version/.test(written);
    if (data.some(({ writes }) => writes?.some(isOfRows))) return portablePath(root, script.file);
  }
  return undefined;
}
