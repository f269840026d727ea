import { basename, dirname } from "node:path";
import type { Folder } from "../model/migrations/folder";
import type { SqlTool } from "../model/migrations/tool";
import { byVersion } from "../model/migrations/versions";
import type { Session } from "../postgres/session";

const UP = /^(?<name>(?<version>\d+)_[^/]*)\/up\.sql$/;

/** Its history is JSON in the engine's own catalog, which may be in another database. Only `hasura migrate` writes that. */
export const hasura: SqlTool = {
  name: "hasura",
  label: "Hasura",
  recognises: (folder) =>
    folder.matching(UP).length > 0 &&
    folder.isInPackage("config.yaml", /^(metadata_directory|migrations_directory|endpoint):/gm),
  list: (folder) => byVersion(folder.matching(UP)),
  // The first version of its config has changes of metadata among the migrations, and SQL inside those.
  programs: (folder) =>
    byVersion(folder.matching(/^(?<name>(?<version>\d+)_[^/]*)\/up\.yaml$/)).filter(
      ({ name }) => !folder.has(`${name}/up.sql`),
    ),
  entry: ({ name }) => ({ row: { name } }),
  downFile: ({ name }) => `${name}/down.sql`,
  isOrdered: true,
  draft: ({ title, up, down, now }) => ({
    [`${now.getTime()}_${title}/up.sql`]: up,
    [`${now.getTime()}_${title}/down.sql`]: down,
  }),
};

export const HASURA_HISTORY = "hdb_catalog.hdb_version";

/** The versions that have run, from a database that has the catalog. Undefined if it has none for this folder. */
export async function hasuraVersions(session: Session, { path }: Folder): Promise<string[] | undefined> {
  // Each source has a folder of its name. Older projects have one source, and their migrations lie directly in migrations/.
  const source = basename(dirname(path)) === "migrations" ? basename(path) : "";
  const [row] = await session.rows<{ versions: Record<string, boolean> | null }>(
    `SELECT cli_state -> 'migrations' -> $1::text AS versions FROM ${HASURA_HISTORY}`,
    [source],
  );
  return row?.versions
    ? Object.entries(row.versions).flatMap(([version, isDirty]) => (isDirty ? [] : version))
    : undefined;
}
