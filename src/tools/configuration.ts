// What a tool's own settings say of a project. They are read, and run only as a probe that the user approves.
import { join } from "node:path";
import { isInside, upwardsFrom } from "../paths";
import type { ToolSettings } from "../protocol/project";
import type { NamedDatabase } from "../workspace/connection";
import { readText } from "../workspace/files";
import { foldersUpToTop } from "../workspace/git";
import type { Variables } from "../workspace/variables";

export interface Configuration extends Omit<ToolSettings, "files"> {
  /** The first whose variables are set is the project's database. */
  readonly databases?: readonly NamedDatabase[];
  /** Where only running the settings tells the database. */
  readonly probe?: Probe;
  /** The schema that unqualified names belong to. */
  readonly schema?: string;
  /** Ignore patterns for what the tool is told to leave alone. */
  readonly ignore?: readonly string[];
}

export interface Probe {
  /** As the user is asked to approve it. */
  readonly command: string;
  /** The files that the answer depends on. */
  readonly inputs: readonly string[];
  run(): Promise<NamedDatabase>;
}

export interface Configurable {
  /** The databases of the application itself, which count whatever its model is. */
  databasesOf?(project: ProjectFiles): Promise<readonly NamedDatabase[]>;
  /** `path` is the model, or the folder of migrations. */
  configure?(path: string, project: ProjectFiles): Promise<Configuration>;
  /** The folder of migrations that the settings give to the schema at `path`. */
  migrationsOf?(path: string, project: ProjectFiles): Promise<string | undefined>;
  /** The folders of migrations that the settings name. If any of them exists, the tool's other folders do not count. */
  folders?(project: ProjectFiles): Promise<readonly string[]>;
}

/** A project's files and variables. It notes what was asked for, so that the editor can watch that. */
export class ProjectFiles {
  readonly asked = new Set<string>();

  constructor(
    readonly root: string,
    readonly variables: Variables,
  ) {}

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
}

export const fromVariable = (name: string): NamedDatabase => ({ url: `\${${name}}`, origin: name });

/** Text in which no `$` is taken for a variable. */
export const verbatim = (text: string): string => text.replaceAll("$", "\\$&");
