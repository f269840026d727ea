import type { Unknown } from "../unknown";

/** For a tool that puts the name of its table into SQL as it is, where PostgreSQL folds what is not in quotes. */
export function folded(name: string | undefined | Unknown): string | undefined | Unknown {
  return typeof name === "string"
    ? name.replace(/"[^"]*"|[A-Z]/g, (part) => (part.length > 1 ? part : part.toLowerCase()))
    : name;
}
