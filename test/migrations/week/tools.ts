// How a project writes and runs its migrations.
import { join } from "node:path";
import { repository, type Repository } from "../support";
import type { Change } from "./changes";

export interface Tool {
  extension: string;
  open(): Promise<Repository>;
  /** A file's text. `isFormatted` gives the same statements as a formatter would leave them. */
  text(changes: Pick<Change, "sql" | "program">[], isFormatted: boolean): string;
  migrate(repo: Repository): void;
  /** The versions in the history table. */
  versions(repo: Repository): Promise<string[]>;
}

const formatSql = (sql: string) =>
  sql
    .replace(/ (SET|FROM|WHERE|ADD) /g, "\n  $1 ")
    .replaceAll("; ", ";\n\n")
    .toLowerCase();

export const DBMATE: Tool = {
  extension: "sql",
  open: () => repository(),
  text(changes, isFormatted) {
    const sql = changes.map((change) => change.sql).join("\n");
    return `-- migrate:up\n${isFormatted ? formatSql(sql) : sql}\n\n-- migrate:down\n`;
  },
  migrate: (repo) => void repo.dbmate("up"),
  versions: (repo) => repo.versions(),
};

export const KNEX: Tool = {
  extension: "js",
  async open() {
    const knexfile = 'module.exports = { client: "pg", connection: process.env.DATABASE_URL };';
    const repo = (await repository({ folder: "migrations" })).withTools({ "knexfile.js": knexfile });
    repo.project.model = { path: join(repo.project.root, "knexfile.js") };
    return repo;
  },
  text(changes, isFormatted) {
    const body = changes.map(({ sql, program }) => program ?? `\n      await knex.raw(\`${sql}\`);`).join("");
    const text = `exports.up = async (knex) => {${body}\n};\nexports.down = async () => {};\n`;
    return isFormatted ? text.replaceAll('"', "'").replace(/^ {4}/gm, "").replace(/;$/gm, "") : text;
  },
  migrate: (repo) => void repo.knex("migrate:latest"),
  versions: (repo) => repo.column("SELECT split_part(name, '_', 1) FROM knex_migrations ORDER BY 1"),
};
