// The files from which `supabase db diff` writes migrations. They are a model beside those, as an ORM's schema is.
import { basename, dirname, join, normalize, relative, resolve, sep } from "node:path";
import { UserError } from "../../errors";
import { readText } from "../../files";
import { isFolder, modelPath, shownPath } from "../../model/files";
import type { ModelSource } from "../../model/source";
import { isInside } from "../../paths";
import { itemsOf, valuesOf } from "../formats";
import { migrations, PLATFORM } from "./migrations";

const HOME = "supabase";
/** `supabase db diff` does not see these, so projects write them in migrations alone. */
const LEFT_TO_MIGRATIONS = [
  ...PLATFORM.schemas.flatMap((schema) => [`policy:${schema}.*`, `trigger:${schema}.*`]),
  ...["comment", "privilege", "extension", "publication-member"].map((kind) => `${kind}:*`),
];

interface Declared {
  /** The folder that has them all, or else Supabase's own. */
  readonly path: string;
  /** In the order in which Supabase runs them. */
  readonly files: readonly string[];
}

export const declaredSchema: ModelSource = {
  kind: "supabase-schema",

  async recognises(path) {
    const home = homeOf(path);
    return home !== undefined && basename(path) !== "migrations" && (await declaredIn(home))?.path === path;
  },

  async discover(root, files) {
    const homes = new Set(files.flatMap((file) => /^(?:.*\/)?supabase(?=\/migrations\/[^/]*\.sql$)/.exec(file) ?? []));
    const found = await Promise.all([...homes].map((home) => declaredIn(join(root, home)).catch(leftToSettings)));
    return found.flatMap((declared) => (declared ? { kind: declaredSchema.kind, path: declared.path } : []));
  },

  pairsWith: (tool) => tool === migrations.name,

  async recipe(project) {
    const path = modelPath(project);
    const shown = shownPath(project.root, path);
    const home = homeOf(path);
    const declared = home && (await declaredIn(home));
    if (!declared) {
      throw new UserError("no-model", `Supabase declares no schema in ${shown}.`, {
        cure: "Check schema_paths in its config.toml, or name supabase/migrations as the model.",
      });
    }
    return {
      label: `${shown} (Supabase's declared schema)`,
      inputs: [...declared.files, join(home, "config.toml")],
      inexpressible: [...PLATFORM.others, ...LEFT_TO_MIGRATIONS],
      needs: { schemas: PLATFORM.schemas, extensions: PLATFORM.installed, objects: [] },
      async load(loader) {
        const { readScript } = await import("../../model/sql/script");
        const { onPlatform } = await import("../../model/migrations/read");
        const scripts = [];
        for (const file of declared.files)
          scripts.push(onPlatform(await readScript(file, project.root), PLATFORM, file, () => []));
        await loader.session.run(PLATFORM.sql);
        await loader.run(scripts, { order: "any" });
      },
    };
  },
};

/** A config that cannot be read is refused with its project's settings, where it hides no other project. */
function leftToSettings(error: unknown): undefined {
  if (!(error instanceof UserError)) throw error;
  return undefined;
}

function homeOf(path: string): string | undefined {
  return isFolder(path) ? [path, dirname(path)].find((folder) => basename(folder) === HOME) : undefined;
}

async function declaredIn(home: string): Promise<Declared | undefined> {
  const patterns = await patternsIn(home);
  if (patterns.length === 0) return undefined;
  const { glob } = await import("tinyglobby");
  const files = new Set<string>();
  for (const pattern of patterns) {
    for (const file of (await glob(pattern, { cwd: home, absolute: true })).sort())
      if (file.endsWith(".sql")) files.add(normalize(file));
  }
  const [first] = files;
  if (first === undefined) return undefined;
  const folder = join(home, relative(home, first).split(sep)[0] ?? "");
  const hasAll = isInside(home, folder) && isFolder(folder) && [...files].every((file) => isInside(folder, file));
  // A project that lists its migrations there declares nothing besides them.
  if (hasAll && basename(folder) === "migrations") return undefined;
  return { path: hasAll ? folder : home, files: [...files] };
}

/** From `home`, by the rules of `supabase db diff`. */
async function patternsIn(home: string): Promise<string[]> {
  const file = join(home, "config.toml");
  const values = await valuesOf({ file, text: readText(file) ?? "" });
  const wholeFolder = (folder: string): string[] => (isFolder(resolve(home, folder)) ? [`${folder}/**/*.sql`] : []);
  const ofPgDelta =
    values["experimental.pgdelta.enabled"] === "true"
      ? wholeFolder(values["experimental.pgdelta.declarative_schema_path"] || "database")
      : [];
  const listed = itemsOf(values["db.migrations.schema_paths"]);
  return [ofPgDelta, listed, wholeFolder("schemas")].find((patterns) => patterns.length > 0) ?? [];
}
