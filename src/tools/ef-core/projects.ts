// The C# projects around a folder of migrations, and their contexts.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { captured, mentions } from "../../model/files";
import { upwardsFrom } from "../../paths";
import { filesMatching } from "../programs";

export interface Application {
  readonly project: string;
  readonly startup: string;
  readonly contexts: readonly string[];
  readonly inputs: readonly string[];
}

export function projectAround(path: string): string | undefined {
  if (path.endsWith(".csproj")) return path;
  for (const folder of upwardsFrom(path)) {
    const name = readdirSync(folder).find((each) => each.endsWith(".csproj"));
    if (name) return join(folder, name);
  }
  return undefined;
}

/** The contexts whose migrations lie below `folder` and are for PostgreSQL. */
export async function contextsIn(folder: string): Promise<string[]> {
  const snapshots = (await filesMatching(folder, ["**/*ModelSnapshot.cs"])).filter((file) => mentions(file, /Npgsql/));
  return snapshots.flatMap((file) => captured(file, /\[DbContext\(typeof\((?:[\w:]+\.)*(\w+)\)\)\]/g));
}
