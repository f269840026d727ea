// A stored text has its moments in UTC, and a type without a zone reads one by dropping the offset. Built-in types are
// cast instead. A type of the user's may be gone or changed by then, so its text is rewritten part by part.
import { literal } from "../postgres/quote";
import type { Session } from "../postgres/session";
import { subtypeOf } from "../schema/kinds/range";
import type { ObjectIndex } from "../schema/object-index";
import { elementOf, underlying } from "./value-type";

const HAS_NO_ZONE = /^(date|time(stamp)?(\(\d\))? without time zone|ts(multi)?range)$/;
const MOMENT = String.raw`\d{4,}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?\+00(?: BC)?`;
const OF_MOMENTS = `RETURN (SELECT string_agg(coalesce(part[1]::timestamptz::timestamp::text, part[2]), '' ORDER BY place)
  FROM regexp_matches($1, ${literal(String.raw`(${MOMENT})|(\D+|\d)`)}, 'g') WITH ORDINALITY parts(part, place));`;

interface Field {
  readonly name: string;
  readonly type: string;
}

function fieldsOf(type: string, schema: ObjectIndex): readonly Field[] {
  const columns = schema.partsOfKind(`table:${type}`, "column");
  return schema.find("composite", type)?.fields ?? columns.map(({ column, type }) => ({ name: column, type }));
}

/** A range or multirange of the user's is as its bounds are. */
function hasNoZone(type: string, schema: ObjectIndex): boolean {
  const plain = underlying(type, schema);
  const range = schema.ofKind("range").find(({ name, multirange }) => name === plain || multirange === plain);
  return range ? hasNoZone(subtypeOf(range), schema) : HAS_NO_ZONE.test(plain);
}

/**
 * Makes a function from text to text, which puts the session's clock reading wherever the text has a moment and `type` has
 * no zone. Undefined for a type with no such part. `order` is that of the text's fields, where it is not the type's.
 */
export async function clockReaderFor(
  session: Session,
  schema: ObjectIndex,
  type: string,
  order?: readonly string[],
): Promise<string | undefined> {
  let count = 0;
  const nextName = (): string => `pg_temp.lockstep_clock_${count++}`;

  async function define(statements: string): Promise<string> {
    const name = nextName();
    // A text of another shape is left for the conversion to refuse.
    const body = `DECLARE item text; items text[]; BEGIN IF strpos($1, '+00') = 0 THEN RETURN $1; END IF;
      BEGIN ${statements} EXCEPTION WHEN data_exception THEN RETURN $1; END; END`;
    await session.run(
      `CREATE OR REPLACE FUNCTION ${name}(text) RETURNS text STRICT LANGUAGE plpgsql AS ${literal(body)}`,
    );
    return name;
  }

  async function readerOf(whole: string, names?: readonly string[]): Promise<string | undefined> {
    const plain = underlying(whole, schema);
    const element = elementOf(plain);
    if (hasNoZone(element, schema)) return define(OF_MOMENTS);
    if (element !== plain) {
      const inner = await readerOf(element, names);
      if (!inner) return undefined;
      // Replacing keeps the array's dimensions and bounds.
      return define(`items := $1::text[]; FOREACH item IN ARRAY $1::text[] LOOP
        items := array_replace(items, item, ${inner}(item)); END LOOP; RETURN items::text;`);
    }
    const fields = fieldsOf(plain, schema);
    const readers: (string | undefined)[] = [];
    for (const name of names ?? fields.map((field) => field.name)) {
      const field = fields.find((each) => each.name === name);
      readers.push(field && (await readerOf(field.type)));
    }
    if (!readers.some(Boolean)) return undefined;
    const shape = nextName();
    const columns = readers.map((_, at) => `f${at} text`);
    await session.run(`DROP TYPE IF EXISTS ${shape}; CREATE TYPE ${shape} AS (${columns.join(", ")})`);
    const parts = readers.map((reader = "", at) => `${reader}(($1::${shape}).f${at})`);
    return define(`RETURN ROW(${parts.join(", ")})::text;`);
  }

  return readerOf(type, order);
}
