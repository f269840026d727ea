// The C# projects around a folder of migrations, read as text.
import { readdirSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { UserError } from "../../errors";
import { captured, mentions } from "../../model/files";
import { realPath, upwardsFrom } from "../../paths";
import { findRepository } from "../../workspace/git";
import { filesMatching } from "../programs";

const RUNS = /Sdk="Microsoft\.NET\.Sdk\.(Web|Worker)"|<OutputType>\s*Exe/i;

export function projectAround(path: string): string | undefined {
  if (path.endsWith(".csproj")) return path;
  for (const folder of upwardsFrom(path)) {
    const name = readdirSync(folder).find((each) => each.endsWith(".csproj"));
    if (name) return join(folder, name);
  }
  return undefined;
}

/** It, and all that it refers to. */
export function withReferences(project: string): string[] {
  const all = new Set([project]);
  for (const each of all)
    for (const path of captured(each, /<ProjectReference\s+Include="([^"$]+)"/g))
      all.add(resolve(dirname(each), path.replaceAll("\\", "/")));
  return [...all];
}

/** The application that configures the project's contexts: the project itself, or the one that refers to it. */
export async function startupOf(project: string, root: string): Promise<string> {
  if (mentions(project, RUNS)) return project;
  const all = await filesMatching(findRepository(root)?.top ?? root, ["**/*.csproj"]);
  const users = all.filter(
    (other) =>
      mentions(other, RUNS) &&
      !/test|apphost/i.test(basename(other)) &&
      withReferences(other).map(realPath).includes(realPath(project)),
  );
  const withDesign = users.filter((other) => mentions(other, /EntityFrameworkCore\.(Design|Tools)/));
  const [startup = project, rival] = withDesign.length > 0 ? withDesign : users;
  if (!rival) return startup;
  throw new UserError(
    "ambiguous",
    `${basename(startup)} and ${basename(rival)} may each be the startup project of ${basename(project)}.`,
    {
      cure: "Keep the reference to Microsoft.EntityFrameworkCore.Design in only the one that is.",
    },
  );
}

/** The contexts whose migrations lie below `folder` and are for PostgreSQL. */
export async function contextsIn(folder: string): Promise<string[]> {
  const snapshots = (await filesMatching(folder, ["**/*ModelSnapshot.cs"])).filter((file) => mentions(file, /Npgsql/));
  return snapshots.flatMap((file) => captured(file, /\[DbContext\(typeof\((?:[\w:]+\.)*(\w+)\)\)\]/g));
}
