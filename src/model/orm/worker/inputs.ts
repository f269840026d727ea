import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";

const PACKAGE_FOLDER = /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/;
/** Variables that differ from one terminal or run to the next, and the scratch database's own. */
const NOISE =
  /^(_|PG|TERM|COLORTERM|VSCODE_|ELECTRON_|NODE_(?!ENV)|npm_|GIT_|SSH_|LOCKSTEP_|(OLD)?PWD$|SHLVL$|DATABASE_URL$)/;

export function isInstalled(file: string): boolean {
  return PACKAGE_FOLDER.test(file);
}

/**
 * Notes every file, folder and environment variable that this process reads from now on, so that imports, globs and
 * files read by hand all key the cache. An installed package is known by its package.json.
 */
export function trackInputs(): () => string[] {
  const inputs = new Set<string>();
  const note = (path: unknown): void => {
    if (typeof path !== "string" && !(path instanceof URL)) return;
    const file = resolve(path instanceof URL ? fileURLToPath(path) : path);
    const installed = PACKAGE_FOLDER.exec(file)?.[0];
    if (!/^\/(proc|sys|dev)\//.test(file)) inputs.add(installed ? resolve(installed, "package.json") : file);
  };
  spy(fs, ["readFileSync", "readFile", "readdirSync", "readdir", "createReadStream"], note);
  spy(fs.promises, ["readFile", "readdir"], note);
  syncBuiltinESMExports();
  process.env = new Proxy(process.env, {
    get(target, name) {
      if (typeof name === "string" && !NOISE.test(name)) inputs.add(`$${name}`);
      return Reflect.get(target, name);
    },
    set: (target, name, value) => Reflect.set(target, name, value),
  });
  return () => [...inputs];
}

function spy(owner: object, names: readonly string[], note: (path: unknown) => void): void {
  for (const name of names) {
    const spied = new Proxy(Reflect.get(owner, name), {
      apply(original, self, args) {
        note(args[0]);
        return Reflect.apply(original, self, args);
      },
    });
    Reflect.set(owner, name, spied);
  }
}
