import { UserError } from "../errors";
import type { Place, SetUpChoices, SetUpOptions, SetUpResult } from "../protocol/engine";
import { findSites, projectWithoutModel } from "../project/projects";
import { databaseCandidates, modelCandidates, typedDatabase, writeSetup, type Candidate } from "../project/setup";
import { loginOf } from "./login";

export async function setUpOptions(place: Place): Promise<SetUpOptions> {
  const labelsOf = (candidates: readonly Candidate<unknown>[]): string[] => candidates.map(({ label }) => label);
  return {
    hasDatabase: await hasDatabase(place),
    databases: labelsOf(await databaseCandidates(place)),
    models: labelsOf(await modelCandidates(place)),
  };
}

export async function setUp({ database, model, ...place }: Place & SetUpChoices): Promise<SetUpResult> {
  const { choice, password } = !database
    ? {}
    : "url" in database
      ? typedDatabase(place, database.url)
      : { choice: chosen(await databaseCandidates(place), database.candidate) };
  const file = writeSetup(place, {
    database: choice,
    model: model && "candidate" in model ? chosen(await modelCandidates(place), model.candidate) : model,
  });
  return { file, secret: password && choice?.url ? { login: loginOf(choice.url), password } : undefined };
}

async function hasDatabase({ name, root }: Place): Promise<boolean> {
  const sites = (await findSites(root, {})).filter((site) => site.root === root);
  try {
    await projectWithoutModel(sites.find((site) => site.name === name) ?? sites[0] ?? { name, root, settings: {} }, {});
    return true;
  } catch (error) {
    if (error instanceof UserError) return false;
    throw error;
  }
}

function chosen<Value>(candidates: readonly Candidate<Value>[], label: string): Value {
  const candidate = candidates.find((other) => other.label === label);
  if (candidate) return candidate.value;
  throw new UserError("stale", `${label} is no longer there.`, { cure: "Run Set up again." });
}
