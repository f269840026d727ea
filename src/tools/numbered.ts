import { sectionsOf } from "../model/migrations/sections";
import type { SqlTool } from "../model/migrations/tool";
import { byVersion, nextVersion } from "../model/migrations/versions";

const NUMBERED = /^(?<name>(?<version>\d+(?:[-.]\d+)*)[^/]*?)(?<![._-](?:down|undo|rollback))\.sql$/i;

/** The comments with which hand-written files, node-pg-migrate and tern set the way back apart. */
const MARKERS = {
  up: /^--+\s*up( migration)?\s*$/i,
  down: /^--+\s*(down( migration)?|create above \/ drop below\s*-*)\s*$/i,
};

/** Numbered files that belong to no tool, and so have no history table. */
export const numbered: SqlTool = {
  name: "numbered",
  label: "numbered",
  recognises: (folder) => {
    const sql = folder.files.filter((file) => /\.sql$/i.test(file));
    return sql.length > 0 && sql.every((file) => /^\d[^/]*$/.test(file));
  },
  list: (folder) => byVersion(folder.matching(NUMBERED)),
  entry: ({ name }) => ({ row: { name } }),
  sections: (text) => sectionsOf(text, MARKERS),
  downFile: ({ path }) => path.replace(/(?:([._-])up)?\.sql$/i, (_, mark = ".") => `${mark}down.sql`),
  draft: (draft) => ({ [`${nextVersion(draft)}_${draft.title}.sql`]: draft.up }),
};
