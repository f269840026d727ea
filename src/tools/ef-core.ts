import type { Tool } from "../model/migrations/tool";

const DESIGNER = /^(?<name>(?<version>\d{14})_[^/]*)\.Designer\.cs$/;

export const efCore: Tool = {
  name: "ef-core",
  label: "EF Core",
  history: {
    table: "__EFMigrationsHistory",
    columns: `"MigrationId" varchar(150) NOT NULL CONSTRAINT "PK___EFMigrationsHistory" PRIMARY KEY,
      "ProductVersion" varchar(32) NOT NULL`,
    key: ["MigrationId"],
  },
  recognises: (folder) => folder.files.some((file) => DESIGNER.test(file)),
  list: (folder) => folder.matching(DESIGNER),
  entry: ({ name, path }, folder) => {
    const source = folder.text(path);
    const id = /\[Migration\("([^"]+)"\)\]/.exec(source)?.[1] ?? name;
    return { row: { MigrationId: id, ProductVersion: /"ProductVersion",\s*"([^"]+)"/.exec(source)?.[1] ?? "" } };
  },
};
