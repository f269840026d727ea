import * as v from "valibot";
import { UserError } from "../errors";

/** It becomes part of a path, and the marker in a restored dump may come from anyone. */
export const Hash = v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/));

export interface Format<T> {
  /** For messages, as in "The undo record". */
  readonly name: string;
  /** The newest that this Lockstep reads. */
  readonly version: number;
  readonly shape: v.GenericSchema<unknown, T>;
}

/** Parses stored JSON that carries a `version`. `cure` is for when it is damaged. */
export function parseStored<T>(text: string, format: Format<T>, cure: string): T {
  return checkStored(v.safeParse(v.pipe(v.string(), v.parseJson()), text).output, format, cure);
}

export function checkStored<T>(json: unknown, { name, version, shape }: Format<T>, cure: string): T {
  const versioned = v.safeParse(v.object({ version: v.number() }), json);
  if (versioned.success && versioned.output.version > version) {
    throw new UserError("shelf", `${name} of this database was written by a newer Lockstep, and was left untouched.`, {
      cure: "Update Lockstep.",
    });
  }
  const parsed = v.safeParse(shape, json);
  if (parsed.success) return parsed.output;
  throw new UserError("shelf", `${name} of this database is damaged, and was left untouched.`, { cure });
}
