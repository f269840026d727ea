import { normalize, resolve } from "node:path";
import { UserError } from "../../errors";
import { isInside } from "../../paths";
import type { Project } from "../../protocol/project";
import { operandsIn, programsIn } from "../command-words";
import { refuseContainerIn } from "../containers";
import { isNoise, statsAt } from "../inputs/input";
import { shownCommand } from "../command-secrets";
import type { ModelSource } from "../source";

const SCRIPTS_OF = new Map([
  ...["npm", "pnpm", "yarn", "bun"].map((runner): [string, string] => [runner, "package.json"]),
  ["make", "Makefile"],
  ["just", "justfile"],
]);

/** A shell command of the user's that prints SQL or fills the scratch database. */
export const command: ModelSource = {
  kind: "command",
  recognises: async () => false,
  discover: async () => [],

  async recipe(project) {
    const line = project.model.command;
    if (!line?.trim()) {
      throw new UserError("settings", "The model has no command.", { cure: 'Set "command" in the model\'s settings.' });
    }
    refuseContainerIn(line);
    const files = await inputsOf(project);
    return {
      label: shownCommand(line),
      command: line,
      inputs: [...files, ...inputsNamedIn(line, project.root)],
      volatile: files.length === 0,
      load: async (loader) => (await import("../load/command")).loadCommand(loader, project, line),
    };
  },
};

/** The scripts and variables of the line itself, which `inputs` seldom lists. */
function inputsNamedIn(line: string, root: string): string[] {
  const names = [...operandsIn(line), ...programsIn(line).flatMap((program) => SCRIPTS_OF.get(program) ?? [])];
  const files = names
    .map((name) => resolve(root, name))
    .filter((path) => isInside(root, path) && statsAt(path)?.isFile());
  const variables = [...line.matchAll(/[$%]\{?([A-Za-z_]\w*)/g)].map(([, name]) => `$${name}`);
  return [...files, ...variables.filter((variable) => !isNoise(variable))];
}

async function inputsOf({ root, model: { inputs = [] } }: Project): Promise<string[]> {
  if (inputs.length === 0) return [];
  const { glob } = await import("tinyglobby");
  const files = await glob([...inputs], {
    cwd: root,
    absolute: true,
    dot: true,
    ignore: ["**/node_modules", "**/.git"],
  });
  return files.map(normalize).sort();
}
