// PostgreSQL can print a definition that it reads back as another text. Where `respell` does not prevent that, an
// object made from the model's definition would differ from the model for ever. So a sync notes what PostgreSQL made
// of the text, and from then on the two count as the same.
import { createHash } from "node:crypto";
import { ObjectIndex } from "../schema/object-index";
import { kindOf, type SchemaObject } from "../schema/schema";

const EXPRESSIONS = ["definition", "expression", "generated", "default", "using", "check", "filter", "partitionBy"];

/** Names the two objects as spellings of each other. Undefined if they differ in anything but expressions, or not at all. */
export function spellingOf(made: SchemaObject, wanted: SchemaObject): string | undefined {
  const names = kindOf(wanted).differences(made, wanted);
  if (names.length === 0 || !names.every((name) => EXPRESSIONS.includes(name))) return undefined;
  const texts = names.flatMap((name): unknown[] => [Reflect.get(made, name), Reflect.get(wanted, name)]);
  return createHash("sha256")
    .update(JSON.stringify([wanted.id, texts]))
    .digest("hex")
    .slice(0, 32);
}

/** The model, with the database's spelling wherever that is known to be what the model's text becomes. */
export function respelled(model: ObjectIndex, live: ObjectIndex, known: readonly string[]): ObjectIndex {
  const withCrLf = new Set(live.all.filter(hasCrLf));
  if (known.length + withCrLf.size === 0) return model;
  return new ObjectIndex(
    model.all.map((wanted) => {
      const made = live.get(wanted.id);
      const isSame = made && withCrLf.has(made) && kindOf(wanted).differences(withLf(made), wanted).length === 0;
      if (!made || !(isSame || known.includes(spellingOf(made, wanted) ?? ""))) return wanted;
      const names = kindOf(wanted).differences(made, wanted);
      return {
        ...wanted,
        ...Object.fromEntries(names.map((name): [string, unknown] => [name, Reflect.get(made, name)])),
      };
    }),
  );
}

/** A model's files are read with `\n` for every line end, where a migration tool sends them as git checked them out. */
function hasCrLf(object: SchemaObject): boolean {
  const body = object.kind === "function" || object.kind === "procedure" ? object.definition : "";
  return body.includes("\r\n") || (object.comment?.includes("\r\n") ?? false);
}

function withLf(object: SchemaObject): SchemaObject {
  const lf = (text: string): string => text.replaceAll("\r\n", "\n");
  const commented = { ...object, comment: object.comment && lf(object.comment) };
  const isRoutine = commented.kind === "function" || commented.kind === "procedure";
  return isRoutine ? { ...commented, definition: lf(commented.definition) } : commented;
}
