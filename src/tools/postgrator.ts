import { createHash } from "node:crypto";
import type { SqlTool } from "../model/migrations/tool";
import { byVersion, nextVersion, withoutPadding } from "../model/migrations/versions";
import { verbatim, type Configurable } from "./configuration";
import { databasesIn } from "./databases";
import { valuesOf } from "./formats";

const DO = /^(?<name>(?<version>\d+)\.do(?:\.[^/]*)?)\.sql$/;
const NEWLINES: Readonly<Record<string, string>> = { LF: "\n", CR: "\r", CRLF: "\r\n" };

export const postgrator: SqlTool & Configurable = {
  name: "postgrator",
  label: "Postgrator",
  history: {
    table: "schemaversion",
    columns: "version bigint PRIMARY KEY, name text, md5 text, run_at timestamptz",
    key: ["version"],
    checksum: ["md5"],
    firstRow: { version: "0" },
    filler: () => ({ run_at: "now()" }),
  },
  recognises: (folder) => folder.files.some((file) => DO.test(file)),
  list: (folder) => byVersion(folder.matching(DO)),
  programs: (folder) => folder.matching(/^(?<name>(?<version>\d+)\.do(?:\.[^/]*)?)\.[cm]?js$/),
  entry({ name, version, path }, folder, { configured }) {
    const text = folder.text(path).replace(/\r\n?|\n/g, (written) => configured?.checksummed?.newline ?? written);
    const md5 = createHash("md5").update(text).digest("hex");
    return { row: { version: withoutPadding(version), name: name.split(".")[2] ?? "", md5 } };
  },
  downFile: ({ path }) => path.replace(".do.", ".undo."),
  draft: (draft) => ({
    [`${nextVersion(draft)}.do.${draft.title}.sql`]: draft.up,
    [`${nextVersion(draft)}.undo.${draft.title}.sql`]: draft.down,
  }),

  async configure(path, project) {
    const found = project.nearest([".postgratorrc.json", ".postgratorrc.yaml", ".postgratorrc.yml"], path);
    if (!found) return {};
    const values = await valuesOf(found);
    const asWritten = Object.fromEntries(Object.entries(values).map(([key, value = ""]) => [key, verbatim(value)]));
    return {
      databases: databasesIn(project, found.file, asWritten, { urls: [] }),
      historyTable: values.schemaTable,
      checksummed: { newline: NEWLINES[values.newline ?? ""] },
    };
  },
};
