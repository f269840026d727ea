// What a tool's own settings say of a project. They are read, and run only as a probe that the user approves.
import { dirname, join } from "node:path";
import { isFolder } from "../model/files";
import { isInside, portablePath, upwardsFrom } from "../paths";
import type { ToolSettings } from "../protocol/project";
import { Unknown } from "../unknown";
import type { NamedDatabase } from "../workspace/connection";
import { readText } from "../files";
import { foldersUpToTop } from "../git/repository";
import type { OwnEnvFiles, Variables } from "../workspace/variables";

/**
 * A setting that is there and cannot be evaluated is an `Unknown`, and no default stands in for it. The sync is then
 * refused, unless the user has given the value: as `--url`, or in lockstep.json.
 */
export interface Configuration extends Omit<ToolSettings, "files" | "historyTable"> {
  /** The first whose variables are set is the project's database. An `Unknown` ends the search. */
  readonly databases?: readonly (NamedDatabase | Unknown)[];
  /** Those of `project.loading(...)`, for a tool that loads its own files. */
  readonly variables?: Variables;
  /** It is asked for what is unknown, and for the database where there are no `databases`. */
  readonly probe?: Probe;
  /** The schema that unqualified names belong to. */
  readonly schema?: string | Unknown;
  /** As SQL names it. */
  readonly historyTable?: string | Unknown;
  /** Ignore patterns for what the tool is told to leave alone. */
  readonly ignore?: readonly (string | Unknown)[];
  /** The settings name a folder of migrations and it cannot be told which, so the one that was found may be another. */
  readonly unknownFolder?: Unknown;
  /** That folder, where it can be told. */
  readonly namedFolder?: string;
}

/** Runs the settings, to learn those that reading them leaves unknown. */
export interface Probe {
  /** As the user is asked to approve it. */
  readonly command: string;
  /** The files that the answer is known to depend on before it is asked for. */
  readonly inputs: readonly string[];
  /** What else it depends on. */
  readonly args?: readonly string[];
  run(): Promise<Answer>;
}

export interface Answer extends Pick<Configuration, "databases" | "ignore" | "namedFolder" | "refusal"> {
  /** All that the run has read. */
  readonly inputs: readonly string[];
}

export interface Configurable {
  /** The databases of the application itself, which count whatever its model is. */
  databasesOf?(project: ProjectFiles): Promise<readonly (NamedDatabase | Unknown)[]>;
  /** `path` is the model, or the folder of migrations. */
  configure?(path: string, project: ProjectFiles): Promise<Configuration>;
  /** The folder of migrations that the settings give to the schema at `path`. */
  migrationsOf?(path: string, project: ProjectFiles): Promise<string | undefined>;
  /** The schema whose migrations are in `folder`, if they are this tool's. */
  schemaOf?(folder: string, project: ProjectFiles): Promise<string | undefined>;
  /** The folders of migrations that the settings name. If any of them exists, the tool's other folders do not count. */
  folders?(project: ProjectFiles): Promise<readonly string[]>;
}

/** A project's files and variables. It notes what was asked for, so that the editor can watch that. */
export class ProjectFiles {
  constructor(
    readonly root: string,
    readonly variables: Variables,
    readonly asked = new Set<string>(),
  ) {}

  /** The project as a tool sees it that loads its own files of variables. */
  loading(...loads: readonly OwnEnvFiles[]): ProjectFiles {
    for (const file of loads.flatMap(({ files }) => files)) this.asked.add(file);
    return new ProjectFiles(this.root, this.variables.loading(this.root, loads), this.asked);
  }

  /** The project as a tool sees it whose command line, in the file `origin`, sets these variables. */
  assigning(values: Readonly<Record<string, string>>, origin: string): ProjectFiles {
    return new ProjectFiles(this.root, this.variables.assigning(values, origin), this.asked);
  }

  /** The folder of the package.json nearest to `path`, where a tool of Node's is started. */
  packageOf(path: string): string {
    return dirname(
      this.nearest(["package.json"], isFolder(path) ? path : dirname(path))?.file ?? join(this.root, "package.json"),
    );
  }

  text(file: string, { isLarge = false } = {}): string | undefined {
    this.asked.add(file);
    return readText(file, { isLarge });
  }

  /** `folder` and its parents, as far as they are in the project or its repository. */
  around(folder: string): string[] {
    return [
      ...new Set([...upwardsFrom(folder).filter((each) => isInside(this.root, each)), ...foldersUpToTop(folder)]),
    ];
  }

  /** The first of `names` in `folder`, or else in the nearest folder around it. */
  nearest(names: readonly string[], folder = this.root): { file: string; text: string } | undefined {
    for (const file of this.around(folder).flatMap((parent) => names.map((name) => join(parent, name)))) {
      const text = this.text(file);
      if (text !== undefined) return { file, text };
    }
    return undefined;
  }

  /** `text` with its variables filled in. Undefined if one of them is not set. */
  expanded(text: string | undefined): string | undefined {
    return text === undefined || this.variables.unsetIn(text)
      ? undefined
      : this.variables.expand(text, "") || undefined;
  }

  /** The setting `key` of `file`, with its variables filled in. Unknown if one of them is not set. */
  evaluated(text: string | undefined | Unknown, key: string, file: string): string | undefined | Unknown {
    if (typeof text !== "string") return text;
    const unset = this.variables.unsetIn(text);
    if (unset === undefined) return this.variables.expand(text, "") || undefined;
    const reason = `${key} in ${portablePath(this.root, file)} uses ${unset}, which is not set.`;
    return new Unknown(reason, `Set ${unset} in .env or in the environment.`);
  }

  /** For a setting that only running something would tell. What lockstep.json can say instead is added to its cure. */
  computed(key: string, file: string): Unknown {
    const reason = `${key} in ${portablePath(this.root, file)} is computed, so Lockstep cannot read it.`;
    return new Unknown(reason, "Write it as plain text or as a variable.");
  }
}

export const fromVariable = (name: string): NamedDatabase => ({
  url: `\${${name}}`,
  origin: name,
  source: { kind: "variable", name },
});

/** Text in which no `$` is taken for a variable. */
export const verbatim = (text: string): string => text.replaceAll("$", "\\$&");
