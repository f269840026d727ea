import { crc32 } from "node:zlib";
import { compareText } from "../folder";
import type { Row, RowState, SqlTool } from "../tool";
import { byVersion, compareVersions, nextVersion } from "../versions";

const VERSIONED = /(?:^|\/)(?<name>V(?<version>\d+(?:[._]\d+)*)(?:__[^/]*)?)\.sql$/;
const REPEATABLE = /(?:^|\/)(?<name>R__[^/]*)\.sql$/;
const DESCRIPTION_LENGTH = 200;

export const flyway: SqlTool = {
  name: "flyway",
  label: "Flyway",
  history: {
    table: "flyway_schema_history",
    columns: `installed_rank integer NOT NULL CONSTRAINT flyway_schema_history_pk PRIMARY KEY, version varchar(50),
      description varchar(200) NOT NULL, type varchar(20) NOT NULL, script varchar(1000) NOT NULL, checksum integer,
      installed_by varchar(100) NOT NULL, installed_on timestamp NOT NULL DEFAULT now(),
      execution_time integer NOT NULL, success boolean NOT NULL`,
    key: ["version", "description"],
    checksum: ["checksum"],
    filler: (table, index) => ({
      installed_rank: `(SELECT coalesce(max(installed_rank), 0) + ${index + 1} FROM ${table})`,
      type: "'SQL'",
      installed_by: "current_user",
      execution_time: "0",
      success: "true",
    }),
    stateOf,
    covers: (row, { version }) =>
      Boolean(row.type?.endsWith("BASELINE") && version && compareVersions(version, row.version ?? "") <= 0),
  },
  recognises: (folder) => folder.files.some((file) => VERSIONED.test(file) || REPEATABLE.test(file)),
  list: (folder) => [
    ...byVersion(folder.matching(VERSIONED)),
    ...folder.matching(REPEATABLE).sort((a, b) => compareText(descriptionOf(a.name), descriptionOf(b.name))),
  ],
  entry: ({ name, version, path }, folder) => ({
    row: {
      version: version.replaceAll("_", ".") || null,
      description: descriptionOf(name),
      script: path,
      // A signed CRC-32 of the lines, without their endings.
      checksum: String(crc32(folder.text(path).replace(/^\uFEFF|[\r\n]/g, "")) | 0),
    },
  }),
  sections: (text) => ({ up: text.replaceAll("${flyway:defaultSchema}", "public") }),
  downFile: ({ path }) => path.replace(/(^|\/)[VR]([^/]*)$/, "$1U$2"),
  settingsFiles: ({ path }, folder) => [`${path}.conf`].filter((file) => folder.has(file)),
  refusesTransaction: (text) => /^\s*executeInTransaction\s*=\s*false/m.test(text),
  draft: (draft) => ({ [`V${nextVersion(draft)}__${draft.title}.sql`]: draft.up }),
};

function descriptionOf(name: string): string {
  const description = name.replace(/^.*?(__|$)/, "").replaceAll("_", " ");
  return description.length > DESCRIPTION_LENGTH ? `${description.slice(0, DESCRIPTION_LENGTH - 3)}...` : description;
}

/** Java migrations and baselines have other types, and a repeatable migration has a row for each run. */
function stateOf(row: Row, all: readonly Row[]): RowState {
  if (row.success !== "true") return "failed";
  const superseded = all.some(
    (other) =>
      other.version === row.version &&
      other.description === row.description &&
      Number(other.installed_rank) > Number(row.installed_rank),
  );
  return row.type === "SQL" && !superseded ? "applied" : "foreign";
}
