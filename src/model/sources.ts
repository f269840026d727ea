import { UserError } from "../errors";
import type { Project } from "../protocol/project";
import { modelPath } from "./files";
import { migrationSources } from "./migrations/sources";
import type { ModelSource } from "./source";
import { command } from "./sources/command";
import { drizzle } from "./sources/drizzle";
import { knex } from "./sources/knex";
import { prisma } from "./sources/prisma";
import { sql } from "./sources/sql";
import { typeorm } from "./sources/typeorm";

/** The first that recognises a path reads it, so the most particular come first. */
export const SOURCES: readonly ModelSource[] = [prisma, drizzle, typeorm, knex, ...migrationSources, sql, command];

export async function sourceOf(project: Project): Promise<ModelSource> {
  const kind = project.model.kind ?? (project.model.command === undefined ? undefined : "command");
  for (const source of SOURCES) {
    if (kind === undefined ? await source.recognises(modelPath(project)) : source.kind === kind) return source;
  }
  const kinds = SOURCES.map((source) => source.kind).join(", ");
  if (kind !== undefined) {
    throw new UserError("settings", `"${kind}" is no kind of model.`, { cure: `Use one of ${kinds}.` });
  }
  throw new UserError("no-model", `Lockstep cannot tell what kind of model ${modelPath(project)} is.`, {
    cure: `Set "kind" in the model's settings to one of ${kinds}, or give a "command" that prints the schema.`,
  });
}
