import { basename } from "node:path";
import type { HistoryFormat, Tool } from "../../model/migrations/tool";
import type { Framework } from "../../model/programs/program";
import { findRepository } from "../../git/repository";
import { filesMatching, stemOf } from "../programs";

const DESIGNER = /^(?<name>(?<version>\d{14})_[^/]*)\.Designer\.cs$/;

const HISTORY: HistoryFormat = {
  table: "__EFMigrationsHistory",
  columns: `"MigrationId" varchar(150) NOT NULL CONSTRAINT "PK___EFMigrationsHistory" PRIMARY KEY,
      "ProductVersion" varchar(32) NOT NULL`,
  key: ["MigrationId"],
  isKnownByColumns: true,
};

export const migrations: Tool = {
  name: "ef-core",
  label: "EF Core",
  history: HISTORY,
  recognises: (folder) => folder.files.some((file) => DESIGNER.test(file)),
  list: (folder) => folder.matching(DESIGNER),
  entry: ({ name, path }, folder) => {
    const source = folder.text(path);
    const id = /\[Migration\("([^"]+)"\)\]/.exec(source)?.[1] ?? name;
    return { row: { MigrationId: id, ProductVersion: /"ProductVersion",\s*"([^"]+)"/.exec(source)?.[1] ?? "" } };
  },
  async othersIn(root) {
    const files = await filesMatching(findRepository(root)?.top ?? root, ["**/*_*.Designer.cs"]);
    return files
      .flatMap((file) => DESIGNER.exec(basename(file))?.groups?.name ?? [])
      .map((MigrationId) => ({ MigrationId }));
  },
};

/** As EFCore.NamingConventions has it. */
export const SNAKE_CASE = {
  name: "ef-core-snake-case",
  history: {
    ...HISTORY,
    columns: "migration_id varchar(150) NOT NULL PRIMARY KEY, product_version varchar(32) NOT NULL",
    key: ["migration_id"],
  },
};

export const FRAMEWORK: Framework = {
  name: migrations.name,
  label: migrations.label,
  history: HISTORY,
  isFileOf: (row, path) => stemOf(path) === (row.MigrationId ?? row.migration_id),
};
