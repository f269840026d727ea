import { existsSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { ensureTools } from "../../scripts/toolbox.mjs";
import { projectWith } from "./support";

const TOOLS = {
  orms: {
    "drizzle-kit": "0.31.11",
    "drizzle-orm": "0.45.4",
    typeorm: "1.1.4",
    typescript: "5.9.3",
    knex: "3.3.0",
    sequelize: "6.37.7",
    "sequelize-cli": "6.6.5",
    pg: "8.23.1",
  },
  "other-orms": {
    "drizzle-kit": "1.0.0-rc.6",
    "drizzle-orm": "1.0.0-rc.6",
    typeorm: "0.3.27",
    "reflect-metadata": "0.2.2",
    typescript: "6.0",
    pg: "8.23.1",
  },
};

export function installTools() {
  this.timeout(900_000);
  for (const [name, packages] of Object.entries(TOOLS)) ensureTools(name, packages);
  if (!existsSync("dist/orm-worker.js")) throw new Error("Run npm run build first: the ORM worker is a bundle.");
}

export const ormsFolder = () => ensureTools("orms", TOOLS.orms);

/** A project whose node_modules hold the real tools. */
export async function projectWithTools(files, model, database = {}, tools = "orms") {
  const project = await projectWith({ "package.json": "{}", ...files }, model, database);
  symlinkSync(join(ensureTools(tools, TOOLS[tools]), "node_modules"), join(project.root, "node_modules"), "junction");
  return project;
}
