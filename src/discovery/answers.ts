// Asks the tool for the settings that could not be read, unless the user has given them.
import { existsSync } from "node:fs";
import { isFolder } from "../model/files";
import { filesAmong } from "../model/inputs/input";
import { Folder } from "../model/migrations/folder";
import { isInside } from "../paths";
import type { MigrationSettings, ModelSettings } from "../protocol/project";
import { SQL_TOOLS } from "../tools";
import { Unknown } from "../unknown";
import { usableDatabase } from "../workspace/named-databases";
import type { ProjectConfiguration } from "./configuration";
import { probed } from "./probe";

const INSTALLED = /[\\/](node_modules|site-packages|vendor)([\\/]|$)/;

/** The settings that the work needs and that lockstep.json or the command line do not give. */
export interface Needs {
  readonly database: boolean;
  readonly folder: boolean;
  readonly ignore: boolean;
}

interface Asking {
  readonly root: string;
  readonly needs: Needs;
  requireApproval(command: string): Promise<void>;
}

/** Whether only running the tool's settings would tell its database. */
export function isDatabaseComputed({ databases, probe, variables }: ProjectConfiguration, root: string): boolean {
  if (!probe || !databases) return probe !== undefined;
  // A variable that is not set is unknown too, but running the settings would not tell more of it.
  const usable = usableDatabase({ root, variables, named: databases });
  return usable instanceof Unknown && databases.includes(usable);
}

export async function withAnswers(
  read: ProjectConfiguration,
  model: ModelSettings,
  { root, needs, requireApproval }: Asking,
): Promise<{ configuration: ProjectConfiguration; model: ModelSettings }> {
  const { probe, namedFolder, ...configuration } = read;
  const { variables, unknownFolder, ignore = [], files } = configuration;
  const asksDatabase = needs.database && isDatabaseComputed(read, root);
  const asksFolder = needs.folder && unknownFolder !== undefined;
  const asksIgnore = needs.ignore && ignore.some((pattern) => pattern instanceof Unknown);
  if (!probe || !(asksDatabase || asksFolder || asksIgnore)) return { configuration, model };

  const answer = await probed(probe, variables, requireApproval);
  const none = new Unknown(
    "The model's configuration was run, and it names no database.",
    "Set the variables that it reads.",
  );
  const sources = filesAmong(answer.inputs).filter(
    (file) => isInside(root, file) && !INSTALLED.test(file) && !isFolder(file),
  );
  const folder = asksFolder ? answer.namedFolder : namedFolder;
  const hasFolder = asksFolder && folder !== undefined;
  return {
    configuration: {
      ...configuration,
      ...(asksDatabase && { databases: answer.databases?.length ? answer.databases : [none] }),
      ...(asksIgnore && answer.ignore && { ignore: answer.ignore }),
      ...(hasFolder && { unknownFolder: undefined }),
      refusal: configuration.refusal ?? answer.refusal,
      files: [...new Set([...files, ...sources])],
    },
    model: hasFolder ? { ...model, migrations: migrationsAt(folder) } : model,
  };
}

function migrationsAt(path: string): MigrationSettings | undefined {
  const folder = existsSync(path) ? new Folder(path) : undefined;
  const tool = folder && SQL_TOOLS.find((each) => each.recognises(folder));
  return tool && { tool: tool.name, path };
}
