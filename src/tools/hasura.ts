import type { SqlTool } from "../model/migrations/tool";
import { byVersion } from "../model/migrations/versions";

const UP = /^(?<name>(?<version>\d+)_[^/]*)\/up\.sql$/;

/** Its history is JSON in the engine's own catalog, which may be in another database. That is left to `hasura migrate`. */
export const hasura: SqlTool = {
  name: "hasura",
  label: "Hasura",
  recognises: (folder) =>
    folder.matching(UP).length > 0 &&
    folder.isInPackage("config.yaml", /^(metadata_directory|migrations_directory|endpoint):/gm),
  list: (folder) => byVersion(folder.matching(UP)),
  entry: ({ name }) => ({ row: { name } }),
  downFile: ({ name }) => `${name}/down.sql`,
  isOrdered: true,
  note: "Hasura's own record of migrations is not mended. After a sync, bring it in step with `hasura migrate apply --skip-execution --up all`.",
  draft: ({ title, up, down, now }) => ({
    [`${now.getTime()}_${title}/up.sql`]: up,
    [`${now.getTime()}_${title}/down.sql`]: down,
  }),
};
