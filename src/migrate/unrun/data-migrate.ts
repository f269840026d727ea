// The data_migrate gem keeps migrations of rows apart from Rails' own, and db:migrate does not run them.
import { join, resolve } from "node:path";
import { listed } from "../wording";
import { captured, isFolder, mentions } from "../../model/files";
import { rememberDependencies } from "../../model/inputs/watched";
import { Folder } from "../../model/migrations/folder";
import { homeSchema } from "../../model/migrations/live-history";
import { withoutPadding } from "../../model/migrations/versions";
import type { BuildRequest } from "../../model/model";
import { Patterns } from "../../plan/patterns";
import { qualified } from "../../postgres/quote";
import type { Unsynced } from "../../protocol/review";
import type { ObjectIndex } from "../../schema/object-index";
import { migrations } from "../../tools/rails/migrations";

const GEM = /^[ \t]*(gem[ (]+["']data_migrate["']|data_migrate \()/m;

/** Names those that the gem has yet to run. They wait for the schema, so they hold up no sync. */
export async function pendingDataMigrations(request: BuildRequest, live: ObjectIndex): Promise<Unsynced[]> {
  const { project } = request;
  // bin/rails and a dump in db are both two steps below the application.
  const home = project.model.path === undefined ? project.root : join(project.model.path, "../..");
  if (!["Gemfile", "Gemfile.lock"].some((name) => mentions(join(home, name), GEM))) return [];
  const path = resolve(home, settingIn(home, "data_migrations_path") ?? "db/data");
  rememberDependencies(project, [path]);
  if (!isFolder(path)) return [];
  const table = qualified(
    await homeSchema(request),
    settingIn(home, "data_migrations_table_name") ?? "data_migrations",
  );
  const rows = live.has(`column:${table}.version`)
    ? await request.live.rows<{ version: string }>(`SELECT version::text FROM ${table}`)
    : [];
  const recorded = new Set(rows.map(({ version }) => withoutPadding(version)));
  const ignored = new Patterns(project.ignore);
  const isIgnored = (name: string): boolean => [name, table].some((each) => ignored.matchesAspect("migration", each));
  const folder = new Folder(path);
  const pending = migrations
    .list(folder)
    .filter(({ name, version }) => !recorded.has(withoutPadding(version)) && !isIgnored(name));
  const [first] = pending;
  if (!first) return [];
  const [is, it] = pending.length > 1 ? ["are", "them"] : ["is", "it"];
  return [
    {
      reason: `${listed(pending.map(({ name }) => name))} ${is} not in ${table}, and Lockstep cannot run ${it}.`,
      cure: `Run "bin/rails data:migrate", or add "migration:${first.name}" to "ignore" in lockstep.json.`,
      location: { file: folder.absolute(first.path), line: 1 },
    },
  ];
}

/** What an initializer sets one of the gem's settings to, in plain text. */
function settingIn(home: string, name: string): string | undefined {
  const path = join(home, "config/initializers");
  const files = isFolder(path) ? new Folder(path).files.filter((file) => file.endsWith(".rb")) : [];
  const assignment = new RegExp(
    String.raw`^[^#\n]*\.${name} *= *(?:Rails\.root\.join\()?["']([^"'#]+)["']\)?(?:\.to_s)?[ \t]*(?:#.*)?\r?$`,
    "gm",
  );
  return files.flatMap((file) => captured(join(path, file), assignment)).at(-1);
}
