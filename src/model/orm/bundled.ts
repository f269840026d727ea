import { existsSync } from "node:fs";
import { join } from "node:path";

/** A file that the build puts beside the bundles. Code that runs from its source finds it in dist/. */
export function bundledFile(name: string): string {
  const beside = join(__dirname, name);
  return existsSync(beside) ? beside : join(__dirname, "..", "..", "..", "dist", name);
}
