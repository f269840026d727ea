import type { Problem } from "./problem";

/** Where a database is. The `url` may hold a password: it never goes into a message, a log or the webview. */
export interface DatabaseSettings {
  readonly url: string;
  /** Where the URL came from, for messages: "--url", ".env", "compose.yaml". */
  readonly origin: string;
  /** Prisma's `?schema=`: the schema that unqualified names in the model belong to. */
  readonly schema?: string;
  /** The schemas that are searched after that one, as in `?search_path=shop,public`. */
  readonly laterSchemas?: readonly string[];
  /** Another server of the same major version for scratch databases. */
  readonly scratchUrl?: string;
  readonly protected: boolean;
}

export interface ModelSettings {
  /** The name of a model source. Absent: detected from `path`. */
  readonly kind?: string;
  /** An absolute file or folder. */
  readonly path?: string;
  /** A shell command that prints DDL or fills the scratch URL. */
  readonly command?: string;
  /** Globs of the files that `command` depends on, from the project's root. */
  readonly inputs?: readonly string[];
  /** The migrations that go with an ORM model, a dump or a command. */
  readonly migrations?: MigrationSettings;
}

export interface MigrationSettings {
  /** Absent: detected from `path`. */
  readonly tool?: string;
  readonly path: string;
  /** The history table, where it is not the tool's usual one. */
  readonly table?: string;
}

/** What the project's own tool is told by its settings. */
export interface ToolSettings {
  /** As SQL names it. */
  readonly historyTable?: string;
  /** The values of `${name}` in migrations, by name in lower case. `false` turns them off. */
  readonly placeholders?: Readonly<Record<string, string>> | false;
  /** What the tool does to a migration's text before it takes the checksum. */
  readonly checksummed?: { readonly without?: readonly string[]; readonly newline?: string };
  /** The folders that count, where the migrations are spread over several. */
  readonly locations?: readonly string[];
  /** Why the model cannot be used with these settings. The shelf and undo need no model, and still work. */
  readonly refusal?: Problem;
  /** The files that say so, or would if they existed. */
  readonly files: readonly string[];
}

/** One database and its model. */
export interface Project {
  readonly name: string;
  /** Absolute. Holds `lockstep.json`, where there is one. */
  readonly root: string;
  readonly database: DatabaseSettings;
  readonly model: ModelSettings;
  readonly configured?: ToolSettings;
  /** The files of its variables, present or not, the strongest first. */
  readonly envFiles?: readonly string[];
  /** Patterns such as `schema:audit`, `table:public.events_*`, `trigger:*` or `public.tmp_*`. */
  readonly ignore: readonly string[];
  /** Globs of the query files to check, from `root`. */
  readonly queries: readonly string[];
}
