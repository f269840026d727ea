import { dirname, join, resolve } from "node:path";
import * as v from "valibot";
import { readText } from "../files";
import { parseJsonc } from "../json";

const Settings = v.object({
  dockerComposeFile: v.union([v.string(), v.array(v.string())]),
  forwardPorts: v.fallback(v.array(v.union([v.string(), v.number()])), []),
});

export interface DevContainer {
  readonly composeFiles: readonly string[];
  /** Each as `5432` or `db:5432`. */
  readonly forwardedPorts: readonly string[];
}

export function devContainerIn(folder: string): DevContainer | undefined {
  for (const file of [".devcontainer/devcontainer.json", ".devcontainer.json"].map((name) => join(folder, name))) {
    const { success, output } = v.safeParse(Settings, parseJsonc(readText(file) ?? "", file));
    if (!success) continue;
    return {
      composeFiles: [output.dockerComposeFile].flat().map((path) => resolve(dirname(file), path)),
      forwardedPorts: output.forwardPorts.map(String),
    };
  }
  return undefined;
}

/** There a service's name works, and its published port does not. */
export function isInContainer(): boolean {
  return ["REMOTE_CONTAINERS", "DEVCONTAINER", "CODESPACES"].some((name) => process.env[name] === "true");
}
