import { partsOfName } from "../../model/migrations/marks";
import { mentions, wordsOf } from "../../model/migrations/words";
import type { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";
import { rootOf } from "../../shelf/tables";

/** Kinds whose definition holds SQL that runs on behalf of a statement. */
const CODE = new Set(["function", "procedure", "view", "trigger", "rule"]);

/**
 * The tables whose rows a statement may change: those that it names, and those that functions, triggers, rules and
 * foreign keys lead to from there. Too many costs only time.
 */
export function tablesInReach(sql: string, schema: ObjectIndex): string[] {
  const stored = schema.ofKind("table").filter((table) => !table.server);
  const named = schema.all.filter(({ kind, parent }) => kind === "table" || (CODE.has(kind) && !parent));
  const reached = new Set<SchemaObject>();
  const texts = [sql];
  const reach = (object: SchemaObject | undefined): void => {
    if (!object || reached.has(object)) return;
    reached.add(object);
    if (CODE.has(object.kind)) texts.push(JSON.stringify(object).replaceAll(/\\[nrt]/g, " "));
    for (const dependent of schema.dependentsOf(object.id)) {
      if (dependent.kind === "trigger" || dependent.kind === "rule") reach(dependent);
      const cascades =
        dependent.kind === "foreign-key" && / ON (DELETE|UPDATE) (CASCADE|SET)/.test(dependent.definition);
      if (cascades || dependent.kind === "inheritance") reach(schema.get(dependent.parent));
    }
  };
  for (const text of texts) {
    const buildsSql = /\bexecute\s+(?!function\b|procedure\b|on\b)/i.test(text);
    const words = new Set(wordsOf(text));
    const found = buildsSql ? stored : named.filter(({ name }) => mentions(words, partsOfName(name).at(-1) ?? ""));
    found.forEach(reach);
  }
  return [...new Set(stored.filter((table) => reached.has(table)).map(({ name }) => rootOf(name, schema)))];
}
