// Reads the services of one Compose file, with what it includes and what they extend.
import { dirname, resolve } from "node:path";
import * as v from "valibot";
import { UserError } from "../errors";
import { readText } from "./files";

const INIT_FOLDER = "/docker-entrypoint-initdb.d";

const Scalar = v.pipe(v.union([v.string(), v.number(), v.boolean()]), v.transform(String));
const Port = v.union([
  Scalar,
  v.object({ target: Scalar, published: v.optional(Scalar), host_ip: v.optional(v.string()) }),
]);
export type Port = v.InferOutput<typeof Port>;
const EnvFile = v.union([v.string(), v.object({ path: v.string() })]);
const Mount = v.union([v.string(), v.object({ source: v.optional(v.string()), target: v.optional(v.string()) })]);
const Written = v.object({
  image: v.nullish(v.string()),
  container_name: v.nullish(v.string()),
  network_mode: v.nullish(v.string()),
  ports: v.nullish(v.array(Port)),
  environment: v.nullish(v.union([v.array(v.string()), v.record(v.string(), v.nullable(Scalar))])),
  env_file: v.nullish(v.union([v.array(EnvFile), EnvFile])),
  build: v.nullish(
    v.union([v.string(), v.object({ context: v.optional(v.string()), dockerfile: v.optional(v.string()) })]),
  ),
  extends: v.nullish(v.union([v.string(), v.object({ service: v.string(), file: v.optional(v.string()) })])),
  volumes: v.fallback(v.nullish(v.array(Mount)), null),
  secrets: v.fallback(v.nullish(v.array(Mount)), null),
});
type Written = v.InferOutput<typeof Written>;
const Paths = v.union([v.string(), v.array(v.string())]);
const ComposeFile = v.object({
  include: v.fallback(v.array(v.union([v.string(), v.object({ path: Paths })])), []),
  services: v.fallback(v.record(v.string(), v.fallback(Written, {})), {}),
  secrets: v.fallback(v.record(v.string(), v.fallback(v.object({ file: v.optional(v.string()) }), {})), {}),
});
type ComposeFile = v.InferOutput<typeof ComposeFile>;

/** One definition of a service. Its paths are absolute, as each counts from the file that has it. */
export interface Service extends Pick<Written, "image" | "container_name" | "network_mode" | "ports" | "environment"> {
  readonly env_file?: readonly string[];
  readonly dockerfile?: string;
  readonly initScripts?: readonly string[];
  /** The file of each secret, by its name in the container. */
  readonly secrets?: Readonly<Record<string, string>>;
}

/** Each service's definitions by name, the strongest last. */
export async function readServices(file: string, includers: readonly string[] = []): Promise<[string, Service][]> {
  const parsed = includers.includes(file) ? undefined : await readFile(file);
  const found: [string, Service][] = [];
  for (const path of parsed?.include.flatMap((entry) => (typeof entry === "string" ? entry : entry.path)) ?? [])
    found.push(...(await readServices(resolve(dirname(file), path), [...includers, file])));
  for (const name of Object.keys(parsed?.services ?? {}))
    for (const service of await definitionsOf(file, parsed, name, [])) found.push([name, service]);
  return found;
}

async function definitionsOf(
  file: string,
  parsed: ComposeFile | undefined,
  name: string,
  seen: readonly string[],
): Promise<Service[]> {
  const [written, id] = [parsed?.services[name], `${file} ${name}`];
  if (!parsed || !written || seen.includes(id)) return [];
  const own = serviceOf(written, dirname(file), parsed.secrets);
  if (!written.extends) return [own];
  const base = typeof written.extends === "string" ? { service: written.extends, file: undefined } : written.extends;
  const other = base.file === undefined ? file : resolve(dirname(file), base.file);
  return [
    ...(await definitionsOf(other, other === file ? parsed : await readFile(other), base.service, [...seen, id])),
    own,
  ];
}

function serviceOf(written: Written, folder: string, secrets: ComposeFile["secrets"]): Service {
  const { build, env_file, volumes, secrets: used, ...plain } = written;
  const { context = ".", dockerfile = "Dockerfile" } = typeof build === "string" ? { context: build } : (build ?? {});
  const sides = (mount: v.InferOutput<typeof Mount>): (string | undefined)[] =>
    typeof mount === "string" ? mount.split(":") : [mount.source, mount.target];
  const files = (used ?? []).map(sides).flatMap(([source = "", target = source]) => {
    const file = secrets[source]?.file;
    return file === undefined ? [] : [[target.replace(/^.*\//, ""), resolve(folder, file)] as const];
  });
  return {
    ...plain,
    ...(build && { dockerfile: resolve(folder, context, dockerfile) }),
    env_file: [env_file ?? []].flat().map((entry) => resolve(folder, typeof entry === "string" ? entry : entry.path)),
    initScripts: (volumes ?? [])
      .map(sides)
      .flatMap(([source, target]) => (source && target?.startsWith(INIT_FOLDER) ? resolve(folder, source) : [])),
    secrets: Object.fromEntries(files),
  };
}

async function readFile(file: string): Promise<ComposeFile | undefined> {
  const text = readText(file);
  if (text === undefined) return undefined;
  const { parse, YAMLError } = await import("yaml");
  try {
    // Compose's own tags, such as !override, would each print a warning.
    const parsed = v.safeParse(ComposeFile, parse(text, { merge: true, logLevel: "error", maxAliasCount: 10_000 }));
    return parsed.success ? parsed.output : undefined;
  } catch (error) {
    // An alias without its anchor is a ReferenceError.
    if (!(error instanceof YAMLError || error instanceof ReferenceError)) throw error;
    // The parser's message quotes the line, which may hold a password.
    throw new UserError("no-database", `${file} is not valid YAML, so the database cannot be read from it.`, {
      cure: "Mend the file, or set DATABASE_URL in .env.",
      location: { file, line: (error instanceof YAMLError && error.linePos?.[0].line) || 1 },
    });
  }
}
