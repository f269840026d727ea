import { basename, dirname } from "node:path";
import type { SqlTool } from "../tool";
import { nextVersion } from "../versions";
import { SUPABASE_PLATFORM } from "./supabase-platform";

export const supabase: SqlTool = {
  name: "supabase",
  label: "Supabase",
  history: {
    schema: "supabase_migrations",
    table: "schema_migrations",
    columns: "version text NOT NULL PRIMARY KEY, statements text[], name text",
    key: ["version"],
    companions: ["seed_files"],
  },
  platform: SUPABASE_PLATFORM,
  recognises: ({ path }) => basename(path) === "migrations" && basename(dirname(path)) === "supabase",
  list: (folder) => folder.matching(/^(?<name>(?<version>\d+)_[^/]*)\.sql$/),
  entry: ({ name, version, path }, folder) => {
    // `supabase migration fetch` writes the elements of this array back to a file, so the whole text can be one.
    const statements = `{"${folder.text(path).replace(/["\\]/g, "\\$&")}"}`;
    return { row: { version, name: name.slice(version.length + 1), statements } };
  },
  draft: (draft) => ({ [`${nextVersion(draft)}_${draft.title}.sql`]: draft.up }),
};
