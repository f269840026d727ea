import { createHash } from "node:crypto";
import type { SqlTool } from "../../model/migrations/tool";
import { nextVersion } from "../../model/migrations/versions";

const MIGRATION = /^(?<name>(?<version>\d*)[^/]*)\/migration\.sql$/;

const sha256 = (text: string): string => createHash("sha256").update(text).digest("hex");

export const migrations: SqlTool = {
  name: "prisma-migrations",
  label: "Prisma",
  history: {
    table: "_prisma_migrations",
    columns: `id varchar(36) PRIMARY KEY NOT NULL, checksum varchar(64) NOT NULL, finished_at timestamptz,
      migration_name varchar(255) NOT NULL, logs text, rolled_back_at timestamptz,
      started_at timestamptz NOT NULL DEFAULT now(), applied_steps_count integer NOT NULL DEFAULT 0`,
    key: ["migration_name"],
    checksum: ["checksum"],
    // Prisma reads the history in order of started_at.
    filler: (_table, index) => {
      const time = `now() + interval '${index} ms'`;
      return { id: "gen_random_uuid()", started_at: time, finished_at: time, applied_steps_count: "1" };
    },
    stateOf: (row) => (row.rolled_back_at ? "foreign" : row.finished_at ? "applied" : "failed"),
  },
  recognises: (folder) => folder.has("migration_lock.toml") || folder.files.some((file) => MIGRATION.test(file)),
  list: (folder) => folder.matching(MIGRATION),
  entry: ({ name, path }, folder) => {
    const text = folder.text(path);
    // Prisma accepts the checksum of either kind of line ending, since git may change them.
    const alsoMatches = [text.replaceAll("\r\n", "\n"), text.replaceAll("\n", "\r\n")].map(sha256);
    return { row: { migration_name: name, checksum: sha256(text) }, alsoMatches };
  },
  downFile: ({ name }) => `${name}/down.sql`,
  draft: (draft) => ({ [`${nextVersion(draft)}_${draft.title}/migration.sql`]: draft.up }),
};
