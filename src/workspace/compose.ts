import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import * as v from "valibot";
import { UserError } from "../errors";
import { portablePath } from "../paths";
import type { Parameters } from "./connection-string";
import { readText } from "./files";
import { foldersUpToTop } from "./git";
import { Variables } from "./variables";

/** Compose reads the first two by itself. Teams often keep their development set-up in the others. */
const STEMS = ["compose", "docker-compose", "docker/compose", "docker/docker-compose"];
/** Each adds to those before it. */
const ENDINGS = ["", ".dev", ".override"].flatMap((variant) => [`${variant}.yaml`, `${variant}.yml`]);
const POSTGRES_IMAGE =
  /(?:^|\/)(?:postgres(?:ql)?|postgis|pgvector|timescaledb(?:-ha)?|paradedb|pgautoupgrade)(?:[:@]|$)/;

const Scalar = v.pipe(v.union([v.string(), v.number(), v.boolean()]), v.transform(String));
const LongPort = v.object({ target: Scalar, published: v.optional(Scalar), host_ip: v.optional(v.string()) });
const EnvFile = v.union([v.string(), v.object({ path: v.string() })]);
const Service = v.object({
  image: v.nullish(v.string()),
  container_name: v.nullish(v.string()),
  network_mode: v.nullish(v.string()),
  ports: v.nullish(v.array(v.union([Scalar, LongPort]))),
  environment: v.nullish(v.union([v.array(v.string()), v.record(v.string(), v.nullable(Scalar))])),
  env_file: v.nullish(v.union([v.array(EnvFile), EnvFile])),
});
type Service = v.InferOutput<typeof Service>;
const ComposeFile = v.object({ services: v.record(v.string(), v.fallback(Service, {})) });

/** A PostgreSQL container. */
export interface ComposeService {
  readonly name: string;
  /** What other containers call it. */
  readonly hostNames: readonly string[];
  readonly origin: string;
  /** How this machine reaches it. Undefined if it publishes no fixed port. Throws if it uses an unset variable. */
  parameters(): Parameters | undefined;
}

/** Every Compose file that counts for `root` if it exists. */
export function composeFilesOf(root: string): string[] {
  return fileSetsOf(root).flat();
}

/** The PostgreSQL services of the nearest Compose file that has any. */
export async function composeServices(root: string): Promise<ComposeService[]> {
  for (const files of fileSetsOf(root)) {
    const file = files.find(existsSync);
    if (!file) continue;
    const parts = (await Promise.all(files.map(readServices))).flatMap(Object.entries<Service>);
    const services = [...new Set(parts.map(([name]) => name))].flatMap((name) => {
      const definitions = parts.filter(([other]) => other === name).map(([, service]) => service);
      return postgresService(name, definitions, root, file) ?? [];
    });
    if (services.length > 0) return services;
  }
  return [];
}

function fileSetsOf(root: string): string[][] {
  return foldersUpToTop(root).flatMap((folder) => STEMS.map((stem) => ENDINGS.map((end) => join(folder, stem + end))));
}

async function readServices(file: string): Promise<Record<string, Service>> {
  const text = readText(file);
  if (text === undefined) return {};
  const { parse, YAMLError } = await import("yaml");
  try {
    // Compose's own tags, such as !override, would each print a warning.
    const parsed = v.safeParse(ComposeFile, parse(text, { merge: true, logLevel: "error", maxAliasCount: 10_000 }));
    return parsed.success ? parsed.output.services : {};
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

/** `definitions` are those of the file and of its override, the strongest last. */
function postgresService(name: string, definitions: Service[], root: string, file: string): ComposeService | undefined {
  const folder = dirname(file);
  const origin = `service ${name} in ${portablePath(root, file)}`;
  const variables = Variables.inFiles(root, [join(folder, ".env")]);
  // Compose writes a literal dollar as $$, and takes an unset variable for an empty one.
  const expand = (text: string): string =>
    variables.expand(
      text.replace(/\$\$|\$\{(\w+)\}/g, (_, key) => (key ? `\${${key}:-}` : "\\$")),
      origin,
    );

  const merged: Service = Object.assign({}, ...definitions);
  const environment = new Map(definitions.flatMap(environmentOf));
  const isPostgres = merged.image
    ? POSTGRES_IMAGE.test(merged.image.replace(/\$\{\w+:?-([^}]*)\}/g, "$1"))
    : environment.has("POSTGRES_PASSWORD") && !environment.has("POSTGRES_HOST");
  if (!isPostgres) return undefined;

  function parameters(): Parameters | undefined {
    const envFiles = definitions.flatMap(({ env_file }) => env_file ?? []).reverse();
    const fromFiles = Variables.inFiles(
      root,
      envFiles.map((entry) => resolve(folder, typeof entry === "string" ? entry : entry.path)),
    );
    const setting = (...keys: string[]): string | undefined =>
      keys
        .map((key) => {
          if (environment.has(key)) return expand(environment.get(key) ?? `\${${key}}`);
          return fromFiles.namesInFiles().includes(key) ? fromFiles.get(key) : undefined;
        })
        .find(Boolean);

    const inner = setting("PGPORT") ?? "5432";
    const mappings = definitions.flatMap(({ ports }) => ports ?? []).map((port) => expand(shortSyntax(port)));
    const published =
      merged.network_mode === "host" ? { host: "localhost", port: inner } : publishedAt(mappings, inner);
    const user = setting("POSTGRES_USER", "POSTGRESQL_USERNAME") ?? "postgres";
    const password = setting("POSTGRES_PASSWORD", "POSTGRESQL_PASSWORD");
    return published && { ...published, user, password, dbname: setting("POSTGRES_DB", "POSTGRESQL_DATABASE") ?? user };
  }
  return { name, hostNames: [name, merged.container_name ?? name], origin, parameters };
}

/** A null value is passed through from outside. */
function environmentOf({ environment }: Service): [string, string | null][] {
  if (!Array.isArray(environment)) return Object.entries(environment ?? {});
  return environment.map((entry) => {
    const [key = "", ...value] = entry.split("=");
    return [key, value.length > 0 ? value.join("=") : null];
  });
}

function shortSyntax(port: string | v.InferOutput<typeof LongPort>): string {
  return typeof port === "string" ? port : [port.host_ip, port.published, port.target].filter(Boolean).join(":");
}

function publishedAt(mappings: readonly string[], inner: string): Parameters | undefined {
  const mapping = mappings
    .map((text) => /^(?:\[?(?<ip>.*?)\]?:)?(?<outer>\d+):(?<inner>\d+)(?:\/tcp)?$/.exec(text)?.groups)
    .findLast((parts) => parts?.inner === inner);
  if (!mapping) return undefined;
  const everywhere = ["", "0.0.0.0", "::"].includes(mapping.ip ?? "");
  return { host: everywhere ? "localhost" : mapping.ip, port: mapping.outer };
}
