import { sectionsOf } from "../sections";
import type { SqlTool } from "../tool";
import { nextVersion } from "../versions";

const MARKERS = { up: /^--\s*migrate:up\b/m, down: /^--\s*migrate:down\b/m };

export const dbmate: SqlTool = {
  name: "dbmate",
  label: "dbmate",
  history: { table: "schema_migrations", columns: "version varchar PRIMARY KEY", key: ["version"] },
  recognises: (folder) => folder.isMarked(MARKERS.up),
  // dbmate sorts by file name, so 10_ comes before 9_.
  list: (folder) => folder.matching(/^(?<name>(?<version>\d+)[^/]*)\.sql$/),
  entry: ({ version }) => ({ row: { version } }),
  sections: (text) => sectionsOf(text, MARKERS),
  refusesTransaction: (text) => /^--\s*migrate:up\b.*\btransaction:false\b/m.test(text),
  draft: (draft) => ({
    [`${nextVersion(draft)}_${draft.title}.sql`]: `-- migrate:up\n${draft.up}\n-- migrate:down\n${draft.down}`,
  }),
};
