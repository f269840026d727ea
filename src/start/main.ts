// dist/cli.js. It runs the bundle of cli/main.ts, with the bytecode that earlier runs have left.
import { isAscii } from "node:buffer";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Script } from "node:vm";
import { bytecodeKey, readBytecode, writeBytecode } from "./bytecode";

/** What scripts/build.mjs wraps the bundle in. Each `import()` adds its module to `imported`. */
type Bundle = (load: NodeJS.Require, filename: string, dirname: string, imported: Set<string>) => void;

const filename = join(__dirname, "bundled-cli.js");
const source = readFileSync(filename);
const key = bytecodeKey(source);
const cached = readBytecode(key);
const script = new Script(source.toString(isAscii(source) ? "latin1" : "utf8"), { filename, cachedData: cached?.data });
const imported = new Set(script.cachedDataRejected ? [] : cached?.modules);
const knownModules = imported.size;
const knownBytes = script.cachedDataRejected ? 0 : (cached?.data.length ?? 0);

// V8 compiles a function when it is first called. So a run that has reached new modules has more to leave.
process.once("beforeExit", () => {
  if (imported.size === knownModules) return;
  const data = script.createCachedData();
  // In a long run V8 drops the bytecode of the start, which every later command would have to compile again.
  if (data.length > knownBytes) writeBytecode(key, { modules: [...imported], data });
});

const bundle: Bundle = script.runInThisContext();
bundle(require, filename, __dirname, imported);
