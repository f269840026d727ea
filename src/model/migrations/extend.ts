import { UserError } from "../../errors";
import { differencesBetween } from "../../plan/differences";
import { Actions } from "../../plan/actions";
import { stepsOf } from "../../plan/steps";
import { isDatabaseError, type Session } from "../../postgres/session";
import { ObjectIndex } from "../../schema/object-index";
import { fetchSchema, readSchema } from "../../schema/read";
import { rankOf, type Schema, type SchemaObject } from "../../schema/schema";
import { withLoader } from "../load/recipe";
import type { BuildRequest, BuiltModel } from "../model";
import { readMigrations, type Source } from "./load";
import { makersIn, withMadeIds } from "./made";
import { partsOfName } from "./object-names";
import { sliceFor } from "./slice";

/**
 * The model of a folder, from that of its first migrations: the others are run on just the slice of the schema that
 * they touch. Nothing, wherever that might give another result than running them all. A migration that fails here is
 * left to the full run too, which reports it.
 */
export async function extend(request: BuildRequest, source: Source, base: BuiltModel): Promise<BuiltModel | undefined> {
  const earlier = base.migrations;
  if (!earlier || base.omissions?.length) return undefined;
  try {
    return await withLoader(request, async (loader) => {
      const added = await readMigrations(source, earlier.migrations.length);
      const scripts = added.map(({ script }) => script);
      const slice = sliceFor(
        scripts.flatMap(({ statements }) => statements),
        ObjectIndex.of(base.schema),
      );
      const hasIncludes = scripts.some(({ files }) => files.length > 1);
      if (!slice || hasIncludes || base.schema.notCompared.length > 0) return undefined;
      if (!(await create(loader.session, slice))) return undefined;
      await loader.run(scripts, { order: "written", isBookmarked: true });
      if (loader.omissions.all.length + loader.unsynced.length > 0) return undefined;
      const addresses = new Map<string, string>();
      const schema = spliced(base.schema, slice, (await fetchSchema(loader.session))(addresses));
      const makerAt = await loader.makers();
      if (!schema || !makerAt) return undefined;
      const makers = makersIn(earlier);
      const makerOf = (id: string): number | undefined => {
        const own = makerAt(addresses.get(id));
        if (own >= 0) return earlier.migrations.length + own;
        return makers?.get(id) ?? (addresses.has(id) ? -1 : undefined);
      };
      const facts = { ...earlier, migrations: [...earlier.migrations, ...added.map(({ facts }) => facts)] };
      return {
        ...base,
        schema,
        roles: [...new Set([...base.roles, ...(await loader.roles())])].sort(),
        locations: { ...base.locations, ...loader.locations },
        notes: [...new Set([...base.notes, ...loader.notes])],
        migrations: makers ? withMadeIds(facts, schema.objects, makerOf) : facts,
      };
    });
  } catch (error) {
    if (isDatabaseError(error) || (error instanceof UserError && error.problem.code === "model")) return undefined;
    throw error;
  }
}

/** Creates the objects in an empty database, and says whether they came out exactly so. */
async function create(session: Session, objects: readonly SchemaObject[]): Promise<boolean> {
  const { version, objects: empty } = await readSchema(session);
  const live = new ObjectIndex(empty);
  const target = new ObjectIndex(objects);
  const steps = stepsOf(
    new Actions({ version, role: session.role, live, target, differences: differencesBetween(live, target) }),
  );
  const settings = ["SET LOCAL search_path = ''", "SET LOCAL check_function_bodies = off"];
  await session.run(["BEGIN", ...settings, ...steps.map(({ sql }) => sql), "COMMIT"].join(";\n"));
  return differencesBetween(new ObjectIndex((await readSchema(session)).objects), target).size === 0;
}

function spliced(base: Schema, slice: readonly SchemaObject[], changed: Schema): Schema | undefined {
  const replaced = new Set(slice.map(({ id }) => id));
  const rest = base.objects.filter(({ id }) => !replaced.has(id));
  // PostgreSQL chooses a name that is free in the whole schema, and here it has seen only a part.
  const claimOf = ({ kind, name, id }: SchemaObject): string =>
    ["column", "default", "identity", "view-column", "trigger", "policy"].includes(kind)
      ? id
      : (partsOfName(name).at(-1) ?? id);
  const taken = new Set(rest.map(claimOf));
  if (changed.objects.some((object) => !replaced.has(object.id) && taken.has(claimOf(object)))) return undefined;
  return { ...changed, objects: [...rest, ...changed.objects].sort((a, b) => rankOf(a) - rankOf(b)) };
}
