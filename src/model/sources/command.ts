import { normalize } from "node:path";
import { UserError } from "../../errors";
import type { Project } from "../../protocol/project";
import { ormRecipe } from "../orm/inexpressible";
import type { ModelSource } from "../source";

/** Prints EF Core's model, which knows as little of views and functions as any ORM's. */
const EF_CORE_MODEL = /\bdbcontext\s+script\b/;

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
    const inputs = await inputsOf(project);
    return {
      ...(EF_CORE_MODEL.test(line) && ormRecipe({ lacks: ["views"] })),
      label: line.replace(/(:\/\/[^\s:/@]*:)[^\s/]+@/g, "$1***@").replace(/(password=)[^\s;&]+/gi, "$1***"),
      command: line,
      inputs,
      volatile: inputs.length === 0,
      load: async (loader) => (await import("../load/command")).loadCommand(loader, project, line),
    };
  },
};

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
