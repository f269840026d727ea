import { literal } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import type { BuiltModel, Recipe } from "../model";

/** The kinds of object that no ORM describes. `schema` is for those that the model does not use. */
const BEYOND_EVERY_ORM = `schema extension language access-method collation conversion base-type domain composite range
  function procedure aggregate transform cast operator operator-family operator-class text-search-parser
  text-search-template text-search-dictionary text-search-configuration foreign-data-wrapper server user-mapping
  statistics trigger rule publication event-trigger privilege default-privileges comment storage`.split(/\s+/);

const index = (condition: string): string => `
  SELECT 'index:' || format('%I.%I', nspname, relname) FROM pg_index x JOIN relations c ON c.oid = indexrelid
  WHERE ${condition}`;

/** Foreign tables, and partitions. */
const OTHER_TABLES = `
  SELECT 'table:' || format('%I.%I', nspname, relname) FROM relations
  WHERE relkind = 'f' OR relispartition AND relkind IN ('r', 'p')`;

/** What some ORMs can say and others cannot: whole kinds, or a query for the objects of a kind that are meant. */
const FEATURES = {
  views: { kinds: ["view", "materialized-view"] },
  checks: { kinds: ["check"] },
  policies: { kinds: ["policy", "row-security"] },
  partialIndexes: { query: index("indpred IS NOT NULL") },
  expressionIndexes: { query: index("indexprs IS NOT NULL OR indnatts > indnkeyatts") },
  indexMethods: { query: index("relam <> (SELECT oid FROM pg_am WHERE amname = 'btree')") },
  exclusions: {
    query: `SELECT 'constraint:' || format('%I.%I.%I', nspname, relname, conname)
            FROM pg_constraint JOIN relations c ON c.oid = conrelid WHERE contype = 'x'`,
  },
  sequences: {
    query: `SELECT 'sequence:' || format('%I.%I', nspname, relname) FROM relations c WHERE relkind = 'S' AND NOT EXISTS (
              SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype IN ('a', 'i'))`,
  },
} satisfies Record<string, Feature>;

interface Feature {
  readonly kinds?: readonly string[];
  readonly query?: string;
}

/** The parts of a recipe that keep an ORM's model from speaking for what it has no words for. */
export function ormRecipe({
  lacks,
}: {
  lacks: readonly (keyof typeof FEATURES)[];
}): Pick<Recipe, "inexpressible" | "inexpressibleIn"> {
  const features = lacks.map((name): Feature => FEATURES[name]);
  return {
    inexpressible: [...BEYOND_EVERY_ORM, ...features.flatMap(({ kinds = [] }) => kinds)].map((kind) => `${kind}:*`),
    inexpressibleIn: (live, model) =>
      namedIn(live, [OTHER_TABLES, ...features.flatMap(({ query }) => query ?? []), ...otherTables(model)]),
  };
}

/** Drizzle's `tablesFilter` lets several applications share a schema. */
function otherTables({ tableFilter = [] }: BuiltModel): string[] {
  const matches = (globs: readonly string[]): string =>
    `relname LIKE ANY (ARRAY[${globs
      .map((glob) =>
        literal(
          glob
            .replace(/[\\%_]/g, "\\$&")
            .replaceAll("*", "%")
            .replaceAll("?", "_"),
        ),
      )
      .join()}]::text[])`;
  const wanted = tableFilter.filter((glob) => !glob.startsWith("!"));
  const unwanted = tableFilter.filter((glob) => glob.startsWith("!")).map((glob) => glob.slice(1));
  if (tableFilter.length === 0) return [];
  return [
    `SELECT CASE relkind WHEN 'S' THEN 'sequence:' ELSE 'table:' END || format('%I.%I', nspname, relname) FROM relations
     WHERE relkind IN ('r', 'p', 'S') AND (NOT ${matches(wanted.length > 0 ? wanted : ["*"])} OR ${matches(unwanted)})`,
  ];
}

async function namedIn(live: Session, queries: readonly string[]): Promise<string[]> {
  const rows = await live.rows<{ pattern: string }>(`
    WITH relations AS NOT MATERIALIZED (
      SELECT c.*, nspname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid >= 16384)
    SELECT * FROM (${queries.join(" UNION ALL ")}) found (pattern)`);
  return rows.map(({ pattern }) => pattern.replace(/[*?\\]/g, "\\$&"));
}
