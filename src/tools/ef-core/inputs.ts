// What a build and its run depend on, besides the sources in the projects' own folders. MSBuild reports what it compiles,
// embeds and copies. Nothing reports what .NET code reads as it runs, so the files and variables that it names stand for that.
import { readdirSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { captured, workspaceOf } from "../../model/files";
import { filesAmong, UNTRACKED } from "../../model/inputs/input";
import { inputsReportedIn } from "../../model/inputs/reported";
import { bundledFile } from "../../model/orm/bundled";
import { isInside, upwardsFrom } from "../../paths";
import { filesMatching } from "../programs";
import type { Application } from "./projects";
import { withFilesNamed, withReferences } from "./msbuild";

/** Those that the host's configuration takes in. */
const VARIABLES = ["$ASPNETCORE_*", "$DOTNET_ENVIRONMENT", "$*__*", "$Configuration"];
const IN_FOLDERS_ABOVE = [
  "Directory.Build.props",
  "Directory.Build.targets",
  "Directory.Packages.props",
  "global.json",
];
const BUILD_OUTPUT = /[\\/](bin|obj)[\\/]/;
const NAMED_FILE = /["\\/]([\w.-]+\.(?:sql|psql|pgsql|json|csv|xml|ya?ml|txt))"/g;
const NAMED_VARIABLE = /(?:GetEnvironmentVariable\(|[Cc]onfig\w*(?:\[|\.GetValue<\w+\??>\())\s*"(\w+)"/g;

/** Has `dotnet build` leave its reports in `folder`. */
export function reportingTo(folder: string): NodeJS.ProcessEnv {
  return {
    CustomAfterMicrosoftCSharpTargets: bundledFile("redirect/lockstep_reads.targets"),
    LOCKSTEP_BUILD_READS: folder,
  };
}

export async function inputsOfBuild({ startup, inputs: known }: Application, reports: string): Promise<string[]> {
  const reported = readdirSync(reports).flatMap((name) => filesAmong(inputsReportedIn(join(reports, name))));
  if (reported.length === 0) return [UNTRACKED];
  const workspace = workspaceOf(dirname(startup), startup);
  const files = reported.filter((file) => !BUILD_OUTPUT.test(file.replace(workspace, "")));
  const projects = files.filter((file) => file.endsWith(".csproj"));
  const sources = files.filter((file) => file.endsWith(".cs"));
  const settings = projects
    .flatMap((project) => upwardsFrom(dirname(project)))
    .flatMap((folder) => IN_FOLDERS_ABOVE.map((name) => join(folder, name)));

  // A wildcard may take in the next file of a folder that no project's own covers.
  const searched = withReferences(startup).map((project) => dirname(project));
  const folders = sources
    .filter((file) => !searched.some((folder) => isInside(folder, file)))
    .flatMap((file) => upwardsFrom(dirname(file)))
    .filter((folder) => isInside(workspace, folder) && !searched.some((own) => isInside(folder, own)));

  const names = new Set(sources.flatMap((file) => captured(file, NAMED_FILE)));
  const candidates =
    names.size > 0 ? await filesMatching(workspace, ["**/*.{sql,psql,pgsql,json,csv,xml,yml,yaml,txt}"]) : [];
  const named = candidates.filter((file) => names.has(basename(file)));
  const variables = sources.flatMap((file) => captured(file, NAMED_VARIABLE)).map((name) => `$${name}`);

  const all = new Set([
    ...files,
    ...withFilesNamed([...projects, ...settings], "Import", "Project"),
    ...folders,
    ...named,
    ...variables,
    ...VARIABLES,
  ]);
  for (const file of known) all.delete(file);
  return [...all].sort();
}
