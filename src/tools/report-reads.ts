// Reports the files, folders and variables that this Node process reads. See model/inputs/reported.ts.
import childProcess from "node:child_process";
import fs from "node:fs";
import { Session } from "node:inspector";
import Module from "node:module";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

type Note = (input: string) => void;
type Parent = { readonly filename?: string | null } | undefined;

const { appendFileSync, openSync, readdirSync } = fs;
const seen = new Set<string>();

// A package manager only starts the tool, and lists its own logs, which differ with every run.
const isPackageManager = /(^|[\\/])(npm|npx|pnpm|yarn|corepack)(-cli)?(\.c?js)?$/.test(process.argv[1] ?? "");

if (process.env.LOCKSTEP_READS && !isPackageManager) report(openSync(process.env.LOCKSTEP_READS, "a"));

function report(file: number): void {
  function note(input: string): void {
    if (seen.has(input)) return;
    seen.add(input);
    appendFileSync(file, `${input}\n`);
  }
  reportPrograms(note);
  reportFiles(note);
  reportModules(note);
  reportVariables(note);
}

function reportPrograms(note: Note): void {
  function started(program: unknown, ...rest: unknown[]): void {
    const words = [program, ...(rest.find(Array.isArray) ?? [])].join(" ").replace(/\s+/g, " ");
    const [cwd = "."] = rest.flatMap((each) => (each instanceof Object && "cwd" in each && each.cwd ? each.cwd : []));
    note(`>${resolve(cwd instanceof URL ? fileURLToPath(cwd) : String(cwd))}\t${words}`);
  }
  for (const name of ["spawn", "exec", "execFile"]) {
    spy(childProcess, name, started);
    spy(childProcess, `${name}Sync`, started);
  }
}

function reportFiles(note: Note): void {
  const pathOf = (given: unknown): string => resolve(given instanceof URL ? fileURLToPath(given) : String(given));
  const isPath = (given: unknown): boolean =>
    typeof given === "string" || given instanceof URL || Buffer.isBuffer(given);
  const read = (path: string): void => note(path);
  const lookedFor = (path: string): void => note(`?${path}`);
  function opened(path: string, flags: unknown): void {
    const isWritten = typeof flags === "number" ? flags & 3 : typeof flags === "string" && /[wa]/.test(flags);
    if (!isWritten) note(path);
  }
  function listed(path: string, options: unknown): void {
    note(path);
    const isRecursive = typeof options === "object" && options !== null && "recursive" in options && options.recursive;
    if (!isRecursive || !fs.existsSync(path)) return;
    for (const entry of readdirSync(path, { withFileTypes: true }))
      if (entry.isDirectory()) listed(join(path, entry.name), options);
  }
  const handlers = {
    readFile: read,
    createReadStream: read,
    open: opened,
    readdir: listed,
    opendir: listed,
    exists: lookedFor,
    access: lookedFor,
    stat: lookedFor,
    lstat: lookedFor,
  };
  for (const [name, handler] of Object.entries(handlers)) {
    const onCall = (given: unknown, more: unknown): void => {
      if (isPath(given)) handler(pathOf(given), more);
    };
    spy(fs, name, onCall);
    spy(fs, `${name}Sync`, onCall);
    spy(fs.promises, name, onCall);
  }
  spy(process, "loadEnvFile", (given = ".env") => read(pathOf(given)));
  Module.syncBuiltinESMExports();
}

function reportModules(note: Note): void {
  // A module that is not found is looked for by Node's own code, under several names.
  const resolveFilename: (...args: unknown[]) => string = Reflect.get(Module, "_resolveFilename");
  const extensions: object = Reflect.get(Module, "_extensions");
  Reflect.set(
    Module,
    "_resolveFilename",
    function (this: unknown, request: string, parent: Parent, ...rest: unknown[]): string {
      try {
        return resolveFilename.call(this, request, parent, ...rest);
      } catch (error) {
        const path = parent?.filename && /^([./]|\w:)/.test(request) && resolve(dirname(parent.filename), request);
        if (path) for (const ending of ["", ...Object.keys(extensions)]) note(`?${path}${ending}`);
        throw error;
      }
    },
  );
  // Node reads ES modules without `fs`. Its debugger lists them all.
  process.on("exit", () => {
    const session = new Session();
    session.connect();
    session.on("Debugger.scriptParsed", ({ params }) => {
      if (params.isModule && params.url.startsWith("file:")) note(fileURLToPath(params.url));
    });
    session.post("Debugger.enable");
    session.disconnect();
  });
}

function reportVariables(note: Note): void {
  const named =
    <T>(action: (target: object, name: string | symbol) => T) =>
    (target: object, name: string | symbol): T => {
      if (typeof name === "string") note(`$${name}`);
      return action(target, name);
    };
  process.env = new Proxy<NodeJS.ProcessEnv>(process.env, {
    get: named(Reflect.get),
    has: named(Reflect.has),
    set: (target, name, value) => Reflect.set(target, name, value),
    ownKeys(target): (string | symbol)[] {
      // Code that copies them all may use one that is not set yet. Packages and Node only search them or pass them on.
      const caller =
        new Error().stack
          ?.split("\n")
          .slice(2)
          .find((frame) => /:\d+:\d+\)?$/.test(frame)) ?? "";
      if (!/node_modules|node:|orm-worker/.test(caller)) note("$*");
      return Reflect.ownKeys(target);
    },
  });
}

function spy(owner: object, name: string, onCall: (...args: unknown[]) => void): void {
  const original: unknown = Reflect.get(owner, name);
  if (typeof original !== "function") return;
  const spying = new Proxy(original, {
    apply(target, self, args): unknown {
      onCall(...args);
      return Reflect.apply(target, self, args);
    },
  });
  Reflect.set(owner, name, spying);
}
