// The database of a `model.command` that is a known framework's migrate.
import { UserError } from "../errors";
import { refuseContainerIn } from "../model/containers";
import { SCHEMA_SOURCES } from "../tools";
import type { Configuration, ProjectFiles } from "../tools/configuration";
import { isPlainCall, ModelCall, unknownDatabase } from "../tools/model-call";
import { asWrapped } from "../tools/wrappers";
import { Unknown } from "../unknown";

/** Only what bears on the database. The command itself says what runs, whatever the project's scripts say. */
export async function configureCommand(line: string, given: ProjectFiles): Promise<Configuration> {
  const call = new ModelCall(line, given.root);
  const source = SCHEMA_SOURCES.find(({ migrates }) => migrates?.test(line));
  if (!source?.configureCall || !isPlainCall(line)) return {};
  try {
    refuseContainerIn(line);
  } catch (error) {
    // The model is refused, and the settings that it would run with are not this machine's.
    if (error instanceof UserError) return { refusal: error.problem };
    throw error;
  }
  if (line.includes("LOCKSTEP_SCRATCH_URL")) return unknownDatabase("it names the scratch database");
  const project = asWrapped(given, call.file, [call.words], call.cwd);
  if (project instanceof Unknown) return { databases: [project] };
  const { databases, variables = project.variables, probe } = await source.configureCall(call, project);
  // The model's own approval serves for both.
  return { databases, variables, probe: probe && { ...probe, command: line } };
}
