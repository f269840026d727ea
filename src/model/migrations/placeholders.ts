import { basename } from "node:path";
import { UserError } from "../../errors";

/** The text with each of Flyway's `${name}` replaced. Without `values`, placeholders are off. */
export function filledIn(text: string, values: Readonly<Record<string, string>> | undefined, file: string): string {
  if (!values) return text;
  return text.replace(/\$\{([\w:.-]+)\}/g, (placeholder, name: string, at: number) => {
    const key = name.toLowerCase();
    const value = key === "flyway:filename" ? basename(file) : values[key];
    if (value !== undefined) return value;
    const lines = text.slice(0, at).split("\n");
    // The time in a comment has Flyway run a repeatable migration each time. It is no part of the schema.
    if (key === "flyway:timestamp" && /^\s*--/.test(lines.at(-1) ?? "")) return placeholder;
    throw new UserError("model", `The placeholder ${placeholder} has no value.`, {
      cure: `Set flyway.placeholders.${name} in flyway.conf, or FLYWAY_PLACEHOLDERS_${name.toUpperCase()} in the environment.`,
      location: { file, line: lines.length },
    });
  });
}
