// Reads the services of one Compose file, with what it includes and what they extend.
import { dirname, resolve } from "node:path";
import * as v from "valibot";
import type { Document } from "yaml";
import { UserError } from "../errors";
import { readText } from "../files";
import { withinDepth } from "../json";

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
  replaces: v.optional(v.array(v.string())),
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
export interface Service extends Pick<Written, "image" | "container_name" | "network_mode" | "ports"> {
  /** A null value is passed through from outside. */
  readonly environment: Readonly<Record<string, string | null>>;
  /** What `!reset` and `!override` take out of the weaker definitions: `ports`, `environment.NAME`, or "" for all. */
  readonly replaces?: readonly string[];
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
  const written = parsed?.services[name];
  const id = `${file} ${name}`;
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
    environment: environmentOf(written),
    ...(build && { dockerfile: resolve(folder, context, dockerfile) }),
    env_file: [env_file ?? []].flat().map((entry) => resolve(folder, typeof entry === "string" ? entry : entry.path)),
    initScripts: (volumes ?? [])
      .map(sides)
      .flatMap(([source, target]) => (source && target?.startsWith(INIT_FOLDER) ? resolve(folder, source) : [])),
    secrets: Object.fromEntries(files),
  };
}

function environmentOf({ environment }: Written): Service["environment"] {
  if (!Array.isArray(environment)) return environment ?? {};
  const entries = environment.map((entry) => entry.split("="));
  return Object.fromEntries(entries.map(([key, ...value]) => [key, value.length > 0 ? value.join("=") : null]));
}

const WRITTEN_AS: Readonly<Record<string, string>> = { dockerfile: "build", initScripts: "volumes" };

/** One service's definitions, each without what a stronger one replaces. */
export function withoutReplaced(definitions: readonly Service[]): Service[] {
  return definitions.map((service, index) => {
    const gone = new Set(definitions.slice(index + 1).flatMap(({ replaces = [] }) => replaces));
    const stays = (key: string): boolean => !gone.has("") && !gone.has(WRITTEN_AS[key] ?? key);
    const variables = Object.entries(service.environment).filter(
      ([name]) => stays("environment") && stays(`environment.${name}`),
    );
    return {
      ...Object.fromEntries(Object.entries(service).filter(([key]) => stays(key))),
      environment: Object.fromEntries(variables),
    };
  });
}

/** Turns Compose's own tags into each service's `replaces`. */
function noteReplacements(document: Document, { visit, isNode, isPair }: typeof import("yaml")): void {
  const found = new Map<string, string[]>();
  visit(document, {
    Pair(_, pair, above) {
      const tag = isNode(pair.value) ? pair.value.tag : undefined;
      const [top, service, ...keys] = [...above.filter(isPair), pair].map(({ key }) => String(key));
      if (top !== "services" || !service || (tag !== "!reset" && tag !== "!override")) return undefined;
      found.set(service, [...(found.get(service) ?? []), keys.join(".")]);
      return tag === "!reset" ? visit.REMOVE : undefined;
    },
  });
  for (const [service, keys] of found) document.setIn(["services", service, "replaces"], keys);
}

async function readFile(file: string): Promise<ComposeFile | undefined> {
  const text = readText(file);
  if (text === undefined) return undefined;
  const yaml = await import("yaml");
  const { parseDocument, YAMLError } = yaml;
  try {
    return withinDepth(file, () => {
      const document = parseDocument(text, { merge: true, logLevel: "error" });
      if (document.errors[0]) throw document.errors[0];
      noteReplacements(document, yaml);
      const parsed = v.safeParse(ComposeFile, document.toJS({ maxAliasCount: 10_000 }));
      return parsed.success ? parsed.output : undefined;
    });
  } catch (error) {
    // An alias without its anchor is a ReferenceError.
    if (!(error instanceof YAMLError || error instanceof ReferenceError)) throw error;
    // The parser's message quotes the line, which may hold a password.
    throw new UserError("no-database", `${file} is not valid YAML, so the database cannot be read from it.`, {
      cure: "Correct the file, or set DATABASE_URL in .env.",
      location: { file, line: (error instanceof YAMLError && error.linePos?.[0].line) || 1 },
    });
  }
}
