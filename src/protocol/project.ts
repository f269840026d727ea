import type { Problem } from "./problem";

/** What names a database, where that has a name of its own. */
export interface DatabaseSource {
  /** "connection-string" is one of a .NET application's. */
  readonly kind: "variable" | "service" | "connection-string";
  readonly name: string;
  /** From the project's root. Absent for the environment. */
  readonly file?: string;
}

/** Where a database is. The `url` may hold a password: it never goes into a message, a log or the webview. */
export interface DatabaseSettings {
  readonly url: string;
  /** Where the URL came from, for messages: "--url", ".env", "compose.yaml". */
  readonly origin: string;
  readonly source?: DatabaseSource;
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
  readonly flyway?: FlywayRules;
  /** What the tool does to a migration's text before it takes the checksum. */
  readonly checksummed?: { readonly without?: readonly string[]; readonly newline?: string };
  /** The folders that count, where the migrations are spread over several. */
  readonly locations?: readonly string[];
  /** On a database with tables and no history, the migrations up to this version count as run. */
  readonly baseline?: string;
  /** The history may have rows of migrations that are kept elsewhere. */
  readonly sharesHistory?: boolean;
  /** What the user is to know of these settings. */
  readonly notes?: readonly string[];
  /** Why the model cannot be used with these settings. The shelf and undo need no model, and still work. */
  readonly refusal?: Problem;
  /** The files that say so, or would if they existed. */
  readonly files: readonly string[];
}

/** Flyway's settings that decide which files run, and how they are read. Each has Flyway's own name. */
export interface FlywayRules {
  readonly sqlMigrationPrefix: string;
  readonly repeatableSqlMigrationPrefix: string;
  readonly undoSqlMigrationPrefix: string;
  readonly baselineMigrationPrefix: string;
  readonly sqlMigrationSeparator: string;
  /** With commas between them. */
  readonly sqlMigrationSuffixes: string;
  readonly placeholderPrefix: string;
  readonly placeholderSuffix: string;
  readonly placeholderSeparator: string;
  readonly encoding: string;
  readonly environment: string;
  readonly target: string;
  readonly initSql: string;
  readonly skipDefaultCallbacks: string;
  /** The names of Java classes. */
  readonly callbacks: string;
  /** Those that Flyway creates before the first migration. */
  readonly schemas?: readonly string[];
  /** Absolute. Absent: callbacks are among the migrations. */
  readonly callbackLocations?: readonly string[];
  /** Where `placeholders` is off, a single script may still turn it on. */
  readonly placeholders?: Readonly<Record<string, string>>;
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
  readonly snapshots?: {
    readonly automatic?: boolean;
    readonly tableMegabytes?: number;
    readonly totalMegabytes?: number;
  };
}
