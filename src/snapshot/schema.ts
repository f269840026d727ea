// A snapshot's schema, for the server that it is restored on.
import * as v from "valibot";
import { UserError } from "../errors";
import { Delta, withoutStrays } from "../migrate/delta";
import { buildRecipe } from "../model/build";
import type { BuildRequest } from "../model/model";
import { parseScript } from "../model/sql/script";
import { split } from "../model/sql/split";
import type { Script } from "../model/sql/statement";
import { Actions } from "../plan/actions";
import { differencesBetween } from "../plan/differences";
import { Patterns } from "../plan/patterns";
import { EVERYTHING, type Scope } from "../plan/scope";
import { stepsOf } from "../plan/steps";
import { ident } from "../postgres/quote";
import type { Session } from "../postgres/session";
import { normalGrants, OWNER, PUBLIC } from "../schema/grants";
import { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import { hasStandIn, revealedJson } from "../secrets";
import type { Files } from "../store/files";
import type { Contents, Snapshot } from "./format";

export interface Wanted {
  readonly objects: ObjectIndex;
  readonly scope: Scope;
  readonly warnings: readonly string[];
}

const LABEL = "the snapshot's schema";

/** Another major version writes definitions otherwise, and an import is a stranger's. Both are built as a model is. */
export async function wantedSchemaOf(
  { contents: { schema }, files }: Snapshot,
  request: BuildRequest,
): Promise<Wanted> {
  if ("objects" in schema && schema.postgres === request.live.version)
    return {
      objects: await forRolesHere(request.live, objectsIn(files, schema.objects)),
      scope: EVERYTHING,
      warnings: [],
    };
  const sql = sqlOf(schema, files);
  const model = await buildRecipe(request, {
    label: LABEL,
    inputs: [],
    key: sql,
    load: async (loader) => loader.run([await screened(sql, request.project.root)], { order: "any", generated: true }),
  });
  return {
    objects: ObjectIndex.of(model.schema),
    scope: { ...EVERYTHING, ignore: new Patterns(model.ignore), roles: new Set(model.roles.map(ident)) },
    warnings: (model.unsynced ?? []).map(({ reason }) => reason),
  };
}

/** Without owners, and without the user mappings, which hold logins. */
export function sqlOf(schema: Contents["schema"], files: Files): string {
  if ("sql" in schema) return files.getText(schema.sql);
  const objects = objectsIn(files, schema.objects).filter(({ kind }) => kind !== "user-mapping");
  const target = new ObjectIndex(objects.map((object) => ({ ...object, owner: undefined })));
  const live = new ObjectIndex(
    target.all
      .filter(({ id }) => id === "schema:public")
      .map((own) => ({ ...own, comment: undefined, grants: undefined })),
  );
  const actions = new Actions({
    version: schema.postgres,
    role: "CURRENT_USER",
    live,
    target,
    differences: differencesBetween(live, target),
  });
  const statements = [
    "SET check_function_bodies = off",
    "SET search_path = ''",
    ...stepsOf(actions).map(({ sql }) => sql),
  ];
  return statements.map((sql) => `${sql}\n;\n`).join("");
}

/** Throws for what a model may not do, and for any psql command, as one could name a file. */
export async function screened(sql: string, root: string): Promise<Script> {
  const text = { text: sql, file: LABEL };
  for (const piece of split(text))
    if (piece.kind !== "sql")
      throw new UserError("model", "The snapshot's schema has a psql command, which Lockstep does not run.");
  return parseScript(text, root);
}

function objectsIn(files: Files, hash: string): SchemaObject[] {
  const json = revealedJson(files.getText(hash));
  if (hasStandIn(json)) {
    const message = "The snapshot's schema has a secret from a placeholder, which has changed or is not set here.";
    throw new UserError("cannot-apply", message, { cure: "Give the placeholder the value that it had." });
  }
  return v.parse(Delta.entries.before, JSON.parse(json));
}

/** A new server may lack a role. What it owned is then the user's, and what it was granted is left out. */
async function forRolesHere(session: Session, objects: readonly SchemaObject[]): Promise<ObjectIndex> {
  const roles = await session.rows<{ name: string }>("SELECT quote_ident(rolname) AS name FROM pg_catalog.pg_roles");
  const names = new Set([OWNER, PUBLIC, ...roles.map(({ name }) => name)]);
  const fitted = objects.flatMap((object) => {
    const { owner, grants = [] } = object;
    if (object.kind === "default-privileges" && !names.has(object.role)) return [];
    if ((owner === undefined || names.has(owner)) && grants.every(({ role }) => names.has(role))) return object;
    const ownerHere = owner === undefined || names.has(owner) ? owner : session.role;
    return { ...object, owner: ownerHere, grants: normalGrants(grants.filter(({ role }) => names.has(role))) };
  });
  return withoutStrays(fitted);
}
