// For the tools whose settings may be in JSON, in YAML or in code.
import { dirname } from "node:path";
import type { Unknown } from "../unknown";
import { verbatim, type ProjectFiles } from "./configuration";
import { writtenIn } from "./databases";
import { valuesOf, type Values } from "./formats";

export interface SettingsFile {
  readonly file: string;
  /** With variables as lockstep.json writes them. */
  readonly values: Values;
  /** Of the keys that are the tool's. */
  readonly prefix: string;
  /** With the variables that the file loads itself. */
  readonly project: ProjectFiles;
  /** If it may set any variable. */
  readonly unknownVariables?: Unknown;
}

/** Undefined if there is no such file. */
export async function settingsFileOf(project: ProjectFiles, file: string): Promise<SettingsFile | undefined> {
  const text = project.text(file);
  if (text === undefined) return undefined;
  if (/\.[cm]?[jt]s$/.test(file)) {
    const script = (await import("./script")).readScript({ file, cwd: dirname(file) }, project);
    const { values, unknownVariables } = script;
    return { file, values, prefix: "", project: script.project, unknownVariables };
  }
  const written = Object.entries(await valuesOf({ file, text }));
  const values = Object.fromEntries(written.map(([key, value = ""]) => [key, verbatim(value)]));
  return { file, values, prefix: "", project };
}

export function settingIn({ project, file, values, prefix }: SettingsFile, name: string): string | undefined | Unknown {
  return project.evaluated(writtenIn(project, file, values, prefix + name), prefix + name, file);
}
