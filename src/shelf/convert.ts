import { literal } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import { sameValue } from "../schema/kind";
import { elementOf, isNumber, isString, isTemporal, textOf, type ValueType } from "./value-type";

interface Workplace {
  readonly session: Session;
  /** For the names of temporary objects. */
  nextNumber(): number;
}

const isJson = (type: ValueType): boolean => type.base === "json" || type.base === "jsonb";
const isArray = (type: ValueType): boolean => (type.base ?? type.name).endsWith("[]");

/** The ways to read `text`, written from one type, as another: the most faithful first. Some may name no real cast. */
export function castsOf(text: string, from: ValueType, to: ValueType): string[] {
  const typed = from.base === null || isString(from) ? text : `${text}::${from.base}`;
  const ways = [
    typed,
    isJson(to) && typed !== text && `to_jsonb(${typed})`,
    // The stored text is in UTC, and this one is in the session's zone.
    isTemporal(from) && `${typed}::text`,
    text,
    isJson(to) && `to_jsonb(${text})`,
    isJson(from) && isArray(to) && `ARRAY(SELECT jsonb_array_elements_text(${text}::jsonb))`,
    isJson(from) && `(${text}::jsonb #>> '{}')`,
    isNumber(to) && `${text}::numeric`,
    isArray(to) && !isArray(from) && `ARRAY[${text}]`,
    isArray(from) && !isArray(to) && `(${text}::text[])[1]`,
  ];
  return [...new Set(ways)].flatMap((way) => (way ? `(${way})::${to.name}` : []));
}

/** A composite value is written by position, so one whose type has other fields now is taken apart by name. */
async function byFieldNames(
  stage: Workplace,
  fields: readonly string[],
  to: ValueType,
): Promise<(text: string) => string> {
  const shape = `pg_temp.lockstep_fields_${stage.nextNumber()}`;
  const columns = fields.map((_, at) => `f${at} text`);
  await stage.session.run(`DROP TYPE IF EXISTS ${shape}; CREATE TYPE ${shape} AS (${columns.join(", ")})`);
  const kept = (record: string): string[] =>
    (to.fields ?? []).map((name) => (fields.includes(name) ? `(${record}).f${fields.indexOf(name)}` : "NULL::text"));
  const rewritten = (record: string): string =>
    `CASE WHEN num_nulls(${record}) = 0 THEN ROW(${kept(record).join(", ")})::text END`;
  return (text) =>
    isArray(to)
      ? `ARRAY(SELECT (${rewritten("item")})::${elementOf(to.name)} FROM (SELECT unnest(${text}::${shape}[]) AS item) items)`
      : `(${rewritten(`${text}::${shape}`)})::${to.name}`;
}

export interface Converter {
  /** SQL for the new text. It fails if any value does not convert. */
  readonly quick: string;
  /** The same, but NULL for a value that does not convert. Each value then costs a subtransaction. */
  careful(): Promise<string>;
}

export async function converterOf(stage: Workplace, text: string, from: ValueType, to: ValueType): Promise<Converter> {
  const { session } = stage;
  const isReshaped = from.fields && to.fields && !sameValue(from.fields, to.fields) && isArray(from) === isArray(to);
  const reshape = isReshaped && (await byFieldNames(stage, from.fields ?? [], to));
  const waysFor = (value: string): string[] => (reshape ? [reshape(value)] : castsOf(value, from, to));
  const valid: number[] = [];
  for (const [at, way] of waysFor("value").entries()) {
    const { refusal } = await attempt(session, () => session.rows(`SELECT ${way} FROM unnest('{}'::text[]) value`));
    if (!refusal) valid.push(at);
  }
  const texts = (value: string): string[] =>
    waysFor(value).flatMap((way, at) => (valid.includes(at) ? textOf(way, to) : []));
  return {
    quick: `CASE WHEN ${text} IS NOT NULL THEN ${texts(text)[0] ?? "NULL::text"} END`,
    async careful() {
      const name = `pg_temp.lockstep_convert_${stage.nextNumber()}`;
      const tries = texts("$1").map(
        (way) =>
          `BEGIN RETURN ${way}; EXCEPTION WHEN unsafe_new_enum_value_usage THEN RAISE; WHEN OTHERS THEN NULL; END;`,
      );
      const body = literal(`BEGIN ${tries.join("\n")} RETURN NULL; END`);
      await session.run(`CREATE OR REPLACE FUNCTION ${name}(text) RETURNS text STRICT LANGUAGE plpgsql AS ${body}`);
      return `${name}(${text})`;
    },
  };
}
