// A model may use what the live database has and no branch makes: an extension, `auth.users`, pg_cron's functions. The
// scratch database then gets an empty likeness of that, made from the live catalog.
import { codeOf, messageOf, UserError, withCleanUp } from "../../errors";
import { patternFor, Patterns } from "../../plan/patterns";
import { ident, qualified } from "../../postgres/quote";
import type { ScratchServer } from "../../postgres/scratch-server";
import { isDatabaseError, type Session } from "../../postgres/session";
import type { Project } from "../../protocol/project";
import { readSchema } from "../../schema/read";
import type { Loader } from "../loader";

/** Extensions that work in one database of a server only. */
export const ONE_DATABASE = /^(pg_cron|pg_net)$/;
/** Those, and others whose install scripts reach beyond their database. */
export const NOT_BORROWED =
  /^(plpgsql|pg_cron|pg_net|pglogical|citus\w*|timescaledb\w*|pgsodium|supabase_vault|pg_graphql)$/;
const MISSING = new Set(["3F000", "42P01", "42704", "42883", "42703"]);
const CLASHING = new Set(["42P06", "42P07", "42710", "42723"]);

export interface Needs {
  readonly schemas: readonly string[];
  readonly extensions: readonly string[];
  /** Tables and types in the model's own schemas, by qualified name. */
  readonly objects: readonly string[];
}
export const NO_NEEDS: Needs = { schemas: [], extensions: [], objects: [] };

const causeOf = (error: unknown): unknown =>
  error instanceof UserError && error.problem.code === "model" ? (causeOf(error.cause) ?? error.cause) : undefined;
export const isClash = (error: unknown): boolean => CLASHING.has(codeOf(causeOf(error)) ?? "");

/** What more to provide after a load has failed. Undefined if nothing would help. */
export function needsAfter(
  error: unknown,
  needs: Needs,
  { liveSchemas, liveExtensions, facts }: ScratchServer,
  { ignore }: Project,
): Needs | undefined {
  const cause = causeOf(error);
  if (!MISSING.has(codeOf(cause) ?? "")) return undefined;
  const message = messageOf(cause);
  const isNamed = (name: string): boolean =>
    codeOf(cause) === "3F000"
      ? message.includes(`"${name}"`)
      : [`"${name}.`, ` ${ident(name)}.`].some((start) => message.includes(start));
  // Anything else there is the model's to make, and a likeness would hide that it does not.
  const [, word, missing = ""] = /^(relation|type) "(.+)" does not exist$/.exec(message) ?? [];
  const object = qualified(...(missing.includes(".") ? missing.split(".") : [facts.homeSchema, missing]));
  const isIgnored = word && new Patterns(ignore).matches({ kind: word === "type" ? "enum" : "table", name: object });
  if (isIgnored && !needs.objects.includes(object)) return { ...needs, objects: [...needs.objects, object] };
  const others = liveSchemas.filter(
    (name) => !["public", "information_schema", facts.homeSchema, ...needs.schemas].includes(name),
  );
  const schemas = others.filter(isNamed);
  if (schemas.length > 0) return { ...needs, schemas: [...needs.schemas, ...schemas] };
  const extensions = Object.keys(liveExtensions).filter(
    (name) => !NOT_BORROWED.test(name) && !needs.extensions.includes(name),
  );
  return extensions.length > 0 && codeOf(cause) !== "42703"
    ? { ...needs, extensions: [...needs.extensions, ...extensions] }
    : undefined;
}

/** Only names and types matter, so a view is a table, and a function does nothing. */
const LIKENESS = `
  WITH homes AS (SELECT oid, nspname FROM pg_namespace WHERE nspname = ANY ($1)),
  relations AS (SELECT oid, relkind, relnamespace FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'm', 'f', 'c')
    AND NOT relispartition AND (relnamespace IN (SELECT oid FROM homes) OR oid::regclass::text = ANY ($3))),
  borrowed AS (SELECT objid FROM pg_depend JOIN pg_extension e ON e.oid = refobjid WHERE deptype = 'e' AND extname = ANY ($2))
  SELECT sql FROM (
    SELECT 1, format('CREATE SCHEMA IF NOT EXISTS %I', nspname), oid FROM homes
    UNION ALL
    SELECT 2, format('%sCREATE EXTENSION IF NOT EXISTS %I SCHEMA %s CASCADE',
      CASE WHEN extnamespace >= 16384 THEN format('CREATE SCHEMA IF NOT EXISTS %s; ', extnamespace::regnamespace) END,
      extname, extnamespace::regnamespace), oid FROM pg_extension WHERE extname = ANY ($2)
    UNION ALL
    SELECT 3, CASE typtype WHEN 'd' THEN format('CREATE DOMAIN %s AS %s', t.oid::regtype, format_type(typbasetype, typtypmod))
      ELSE format('CREATE TYPE %s AS ENUM (%s)', t.oid::regtype,
        (SELECT string_agg(quote_literal(enumlabel), ', ' ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid)) END, t.oid
    FROM pg_type t WHERE typtype IN ('d', 'e') AND (typnamespace IN (SELECT oid FROM homes) OR t.oid::regtype::text = ANY ($3))
    UNION ALL
    SELECT 3, format(CASE relkind WHEN 'c' THEN 'CREATE TYPE %s AS (%s)' ELSE 'CREATE TABLE %s (%s)' END, c.oid::regclass,
      (SELECT string_agg(format('%I %s %s', attname,
         CASE WHEN atttypid < 16384 OR relnamespace IN (SELECT oid FROM homes) THEN format_type(atttypid, atttypmod) ELSE 'text' END,
         CASE WHEN attidentity <> '' OR pg_get_expr(adbin, adrelid) ~ '^nextval' AND atttypid IN (20, 21, 23)
             THEN 'GENERATED BY DEFAULT AS IDENTITY'
           WHEN attgenerated = '' AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = d.tableoid AND objid = d.oid AND deptype = 'n')
             THEN 'DEFAULT ' || pg_get_expr(adbin, adrelid) END), ', ' ORDER BY attnum)
       FROM pg_attribute LEFT JOIN pg_attrdef d ON (adrelid, adnum) = (attrelid, attnum)
       WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped)), c.oid
    FROM relations c
    UNION ALL
    SELECT 4, CASE WHEN k.oid IS NULL THEN pg_get_indexdef(indexrelid)
      ELSE format('ALTER TABLE %s ADD CONSTRAINT %I %s', conrelid::regclass, conname, pg_get_constraintdef(k.oid)) END, indrelid
    FROM pg_index JOIN relations c ON c.oid = indrelid
      LEFT JOIN pg_constraint k ON conindid = indexrelid AND contype IN ('p', 'u') WHERE indisunique
    UNION ALL
    SELECT 5, format('CREATE %s %I.%I(%s) %s LANGUAGE plpgsql AS %L', CASE prokind WHEN 'p' THEN 'PROCEDURE' ELSE 'FUNCTION' END,
      nspname, proname, pg_get_function_arguments(p.oid),
      'RETURNS ' || pg_get_function_result(p.oid) || CASE provolatile WHEN 'i' THEN ' IMMUTABLE' WHEN 's' THEN ' STABLE' ELSE '' END,
      CASE WHEN proretset OR prorettype IN ('void'::regtype, 'event_trigger'::regtype) OR proargmodes && '{o,b}' THEN 'BEGIN END'
        ELSE 'BEGIN RETURN NULL; END' END), p.oid
    FROM pg_proc p JOIN homes h ON h.oid = pronamespace WHERE prokind IN ('f', 'p')
  ) steps (stage, sql, oid) WHERE oid NOT IN (SELECT objid FROM borrowed) ORDER BY stage, oid`;

/** The statements that make it. The session has no open transaction. */
export async function likenessOf(live: Session, { schemas, extensions, objects }: Needs): Promise<string[]> {
  if (schemas.length + extensions.length + objects.length === 0) return [];
  await live.run("BEGIN READ ONLY; SET LOCAL search_path = pg_catalog");
  const rows = await withCleanUp(
    () => live.rows<{ sql: string }>(LIKENESS, [schemas, extensions, objects]),
    () => live.run("ROLLBACK"),
  );
  return rows.map(({ sql }) => sql);
}

/** Returns the ids of what it has made, which is no part of the model. If the model needs what fails, its own statement says so. */
export async function provide({ session, inexpressible }: Loader, likeness: readonly string[]): Promise<Set<string>> {
  if (likeness.length === 0) return new Set();
  const before = new Set((await readSchema(session)).objects.map(({ id }) => id));
  for (const sql of likeness) {
    await session.run(sql).catch((error: unknown) => {
      if (!isDatabaseError(error)) throw error;
    });
  }
  const made = (await readSchema(session)).objects.filter(({ id }) => !before.has(id));
  inexpressible.push(...made.filter(({ kind }) => kind === "schema" || kind === "extension").map(patternFor));
  return new Set(made.map(({ id }) => id));
}
