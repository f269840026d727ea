import { basename, dirname, join } from "node:path";
import type { Platform, SqlTool } from "../../model/migrations/tool";
import { nextVersion } from "../../model/migrations/versions";
import { portablePath } from "../../paths";
import type { Configurable } from "../configuration";
import { valuesOf } from "../formats";
import { unfollowedSetting } from "../refusals";

/** Before this, the command line wrote the platform's own schema as a first migration. It now skips that file. */
const FIRST_OWN_INIT = "20211209000000";

export const PLATFORM: Platform = {
  // Migrations may change these, so the live database does not show what they were at first.
  sql: `CREATE PUBLICATION supabase_realtime;
    DO $$ BEGIN
      IF to_regrole('supabase_admin') IS NOT NULL AND to_regrole('service_role') IS NOT NULL THEN
        GRANT USAGE ON SCHEMA public TO postgres, anon, authenticated, service_role;
        ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO postgres, anon, authenticated, service_role;
        ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON FUNCTIONS TO postgres, anon, authenticated, service_role;
        ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON SEQUENCES TO postgres, anon, authenticated, service_role;
      END IF;
    END $$;`,
  searchPath: '"$user", public, extensions',
  schemas: `_analytics _realtime _supavisor auth cron etl extensions graphql graphql_public net pgbouncer pgmq
    pgsodium pgsodium_masks realtime storage supabase_functions vault`.split(/\s+/),
  installed: ["pgcrypto", "uuid-ossp"],
  extensions: ["pg_cron", "pg_graphql", "pg_net", "pg_stat_statements", "pgjwt", "pgsodium", "supabase_vault"],
  others: [
    "event-trigger:pgrst_*",
    "event-trigger:issue_*",
    "event-trigger:graphql_*",
    "event-trigger:pgsodium_*",
    "publication:supabase_realtime_*",
  ],
};

export const migrations: SqlTool & Configurable = {
  name: "supabase",
  label: "Supabase",
  history: {
    schema: "supabase_migrations",
    table: "schema_migrations",
    columns: "version text NOT NULL PRIMARY KEY, statements text[], name text",
    key: ["version"],
    companions: ["seed_files"],
  },
  platform: PLATFORM,
  recognises: ({ path }) => basename(path) === "migrations" && basename(dirname(path)) === "supabase",
  list: (folder) =>
    folder
      .matching(/^(?<name>(?<version>\d+)_[^/]*)\.sql$/)
      .filter(({ name, version }, index) => index > 0 || !/^\d{14}_init$/.test(name) || version >= FIRST_OWN_INIT),
  entry: ({ name, version, path }, folder) => {
    // `supabase migration fetch` writes the elements of this array back to a file, so the whole text can be one.
    const statements = `{"${folder.text(path).replace(/["\\]/g, "\\$&")}"}`;
    return { row: { version, name: name.slice(version.length + 1), statements } };
  },
  draft: (draft) => ({ [`${nextVersion(draft)}_${draft.title}.sql`]: draft.up }),

  /** The database of `supabase start`. Every project has the file, also one that works on another database. */
  async configure(path, project) {
    const file = join(dirname(path), "config.toml");
    const text = project.text(file);
    if (text === undefined) return {};
    const values = await valuesOf({ file, text });
    const port = (values["db.port"] || "54322").replace(/^env\((\w+)\)$/, "${$1}");
    const url = `postgres://postgres:postgres@127.0.0.1:${port}/postgres`;
    const isOff = values["db.migrations.enabled"] === "false";
    return {
      databases: [{ url, origin: portablePath(project.root, file), isDefault: true }],
      refusal: isOff ? unfollowedSetting(migrations.label, "to run no migrations", file) : undefined,
    };
  },
};
