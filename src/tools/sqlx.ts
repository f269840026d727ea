import { createHash } from "node:crypto";
import { dirname, resolve } from "node:path";
import * as v from "valibot";
import type { SqlTool } from "../model/migrations/tool";
import { byVersion, nextVersion, withoutPadding } from "../model/migrations/versions";
import { asDefault, refusedTarget } from "./calls";
import { commandLineOf } from "./command-line";
import { fromVariable, type Configurable } from "./configuration";
import { documentOf, valuesIn, valuesOf } from "./formats";
import { folded } from "./table-names";

const UP = /^(?<name>(?<version>\d+)_[^/]*?)(?:\.up|(?<!\.down))\.sql$/;

export const sqlx: SqlTool & Configurable = {
  name: "sqlx",
  label: "SQLx",
  history: {
    table: "_sqlx_migrations",
    columns: `version bigint PRIMARY KEY, description text NOT NULL, installed_on timestamptz NOT NULL DEFAULT now(),
      success boolean NOT NULL, checksum bytea NOT NULL, execution_time bigint NOT NULL`,
    key: ["version"],
    checksum: ["checksum"],
    filler: () => ({ success: "true", execution_time: "0" }),
    stateOf: (row) => (row.success === "true" ? "applied" : "failed"),
  },
  recognises: (folder) =>
    folder.matching(UP).length > 0 && folder.isInPackage("Cargo.toml", /^\s*(?:\[[\w.-]*dependencies\.)?(sqlx)\b/gm),
  list: (folder) => byVersion(folder.matching(UP)),
  entry: ({ name, version, path }, folder, { configured }) => ({
    row: {
      version: withoutPadding(version),
      description: name.slice(version.length + 1).replaceAll("_", " "),
      checksum: checksumOf(folder.text(path), configured?.checksummed?.without ?? []),
    },
  }),
  downFile: ({ name }) => `${name}.down.sql`,
  refusesTransaction: (text) => text.startsWith("-- no-transaction"),
  draft(draft) {
    const name = `${nextVersion(draft)}_${draft.title}`;
    const isReversible = draft.existing.some(({ path }) => path.endsWith(".up.sql"));
    return isReversible
      ? { [`${name}.up.sql`]: draft.up, [`${name}.down.sql`]: draft.down }
      : { [`${name}.sql`]: draft.up };
  },

  async configure(path, project) {
    const found = project.nearest(["sqlx.toml"], path);
    const document = found && (await documentOf(found));
    const values = found ? valuesIn(document, found.file) : {};
    const line = commandLineOf(project, "sqlx", { path, flags: ["--source"], action: /^(migrate run|database setup)/ });
    const given = line.databases({ url: ["-D", "--database-url"] }).map(asDefault);
    return {
      variables: line.project.variables,
      databases: given.length > 0 ? given : [fromVariable(values["common.database-url-var"] ?? "DATABASE_URL")],
      historyTable: folded(values["migrate.table-name"]),
      checksummed: { without: ignoredCharacters(document) },
      refusal: refusedTarget(line, sqlx.label, ["--target-version"]),
    };
  },

  async folders(project) {
    const found = project.nearest(["sqlx.toml"]);
    const named = found && (await valuesOf(found))["migrate.migrations-dir"];
    return found && named ? [resolve(dirname(found.file), named)] : [];
  },
};

function checksumOf(text: string, ignored: readonly string[]): string {
  const kept = ignored.reduce((rest, character) => rest.replaceAll(character, ""), text);
  return `\\x${createHash("sha384").update(kept).digest("hex")}`;
}

const IgnoredCharacters = v.object({ migrate: v.object({ "ignored-chars": v.array(v.string()) }) });

/** They are white space as a rule, which a list of plain values would lose. */
function ignoredCharacters(document: unknown): string[] {
  const { success, output } = v.safeParse(IgnoredCharacters, document);
  return success ? output.migrate["ignored-chars"] : [];
}
