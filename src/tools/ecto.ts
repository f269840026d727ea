import { portablePath } from "../paths";
import type { Tool } from "../model/migrations/tool";
import { byVersion } from "../model/migrations/versions";
import { verbatim, type Configurable } from "./configuration";

const MIGRATION = /(?:^|\/)(?<name>(?<version>\d+)_[^/]*)\.exs$/;

/** Its model is priv/repo/structure.sql. Its migrations are not run. */
export const ecto: Tool & Configurable = {
  name: "ecto",
  label: "Ecto",
  history: {
    table: "schema_migrations",
    columns: "version bigint NOT NULL PRIMARY KEY, inserted_at timestamp(0)",
    key: ["version"],
    filler: () => ({ inserted_at: "now()" }),
  },
  recognises: (folder) => folder.matching(MIGRATION).length > 0,
  list: (folder) => byVersion(folder.matching(MIGRATION)),
  entry: ({ version }) => ({ row: { version } }),

  async databasesOf(project) {
    const found = project.nearest(["config/dev.exs"]);
    const block = /^config\s+:\w+,\s*[\w.]*Repo,\s*\n((?:[ \t].*\n?)+)/m.exec(
      found?.text.replace(/^\s*#.*$/gm, " ") ?? "",
    )?.[1];
    if (!found || !block) return [];
    const value = (key: string): string | undefined =>
      textOf(new RegExp(`\\b${key}:\\s*(.*?),?\\s*$`, "m").exec(block)?.[1]);
    const origin = portablePath(project.root, found.file);
    const parts = {
      host: value("hostname") ?? "localhost",
      port: value("port"),
      dbname: value("database"),
      user: value("username"),
      password: value("password"),
    };
    const url = value("url");
    return url ? [{ url, origin }] : parts.dbname ? [{ url: "postgres://", parts, origin }] : [];
  },
};

/** A string, a number, or a variable with its default. */
function textOf(code: string | undefined): string | undefined {
  const [, name, fallback] =
    /System\.(?:get_env|fetch_env!)\("(\w+)"(?:,\s*|\)\s*\|\|\s*)?("[^"]*"|\d+)?/.exec(code ?? "") ?? [];
  if (name) return fallback ? `\${${name}:-${textOf(fallback)}}` : `\${${name}}`;
  const [, text, number] = /^(?:"([^"#]*)"|(\d+))$/.exec(code ?? "") ?? [];
  return text === undefined ? number : verbatim(text);
}
