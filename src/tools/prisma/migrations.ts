import { createHash } from "node:crypto";
import { posix } from "node:path";
import type { SqlTool } from "../../model/migrations/tool";
import { nextVersion } from "../../model/migrations/versions";

const MIGRATION = /^(?<name>(?<version>\d*)[^/]*)\/migration\.sql$/;
/** Prisma runs none of these. A team's own runner does, or a person, after the SQL in the same folder. */
const SCRIPT = /^(?<name>(?<version>\d+)[^/]*\/[^/]+)(?<![._](?:d|test|spec))\.(?:[cm]?[jt]s|py|sh)$/;

const sha256 = (text: string): string => createHash("sha256").update(text).digest("hex");

/** Early releases wrote each byte without its leading zero, and Prisma still accepts those sums. */
const unpadded = (sum: string): string => sum.replace(/../g, (byte) => byte.replace(/^0/, ""));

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
    progressCommits: 2,
    // Prisma reads the history in order of started_at.
    filler: (_table, index) => {
      const time = `now() + interval '${index} ms'`;
      return { id: "gen_random_uuid()", started_at: time, finished_at: time, applied_steps_count: "1" };
    },
    stateOf: (row) => (row.rolled_back_at ? "foreign" : row.finished_at ? "applied" : "failed"),
    isUndone: (row) => Boolean(row.rolled_back_at),
  },
  recognises: (folder) => folder.has("migration_lock.toml") || folder.files.some((file) => MIGRATION.test(file)),
  // Prisma sorts as a dictionary does, so `0_init` comes before `001_users`.
  list: (folder) => folder.matching(MIGRATION).sort((a, b) => a.name.localeCompare(b.name, "en")),
  programs: (folder) =>
    folder.matching(SCRIPT).map((script) => {
      // A runner that records a script goes by the name of its folder, unless SQL has taken that.
      const home = posix.dirname(script.path);
      return folder.has(`${home}/migration.sql`) ? script : { ...script, name: home };
    }),
  leavesProgramsUnrecorded: true,
  entry: ({ name, path }, folder) => {
    const text = folder.text(path);
    // Prisma accepts the checksum of either kind of line ending, since git may change them.
    const sums = [text, text.replaceAll("\r\n", "\n"), text.replaceAll("\n", "\r\n")].map(sha256);
    const alsoMatches = [...new Set([...sums, ...sums.map(unpadded)])];
    return { row: { migration_name: name, checksum: sha256(text) }, alsoMatches };
  },
  downFile: ({ name }) => `${name}/down.sql`,
  draft: (draft) => ({ [`${nextVersion(draft)}_${draft.title}/migration.sql`]: draft.up }),
};
