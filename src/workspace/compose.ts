import { existsSync } from "node:fs";
import { basename, delimiter, dirname, join, resolve } from "node:path";
import { portablePath } from "../paths";
import type { DatabaseSource } from "../protocol/project";
import { readServices, withoutReplaced, type Port, type Service } from "./compose-file";
import { databasesOfNeighbours, databasesOfScripts } from "./compose-databases";
import { MAINTENANCE_DATABASE } from "./connection";
import type { Parameters } from "./connection-string";
import { devContainerIn, isInContainer } from "./dev-container";
import { readText } from "../files";
import { foldersUpToTop } from "../git/repository";
import { Variables } from "./variables";

/** Compose reads the first two by itself. Teams often keep their development set-up in the others. */
const STEMS = [
  "compose",
  "docker-compose",
  "docker/compose",
  "docker/docker-compose",
  ".devcontainer/compose",
  ".devcontainer/docker-compose",
];
/** Each adds to those before it. */
const VARIANTS = ["", ".dev", ".override"];
const POSTGRES_IMAGE =
  /(?:^|\/)(?:postgres(?:ql)?|postgis|pgvector|timescaledb(?:-ha)?|paradedb|pgautoupgrade)(?:[:@]|$)/;

/** A PostgreSQL container. */
export interface ComposeService {
  readonly name: string;
  /** What other containers call it. */
  readonly hostNames: readonly string[];
  readonly origin: string;
  readonly source: DatabaseSource;
  /** How this machine reaches it. Undefined if it publishes no fixed port. Throws if it uses an unset variable. */
  parameters(): Parameters | undefined;
  /** The one that it is there for, if anything names one, and the others that it may as well be there for. */
  databases(): { own?: string; others: string[] };
}

/** Every Compose file that counts for `root` if it exists. */
export function composeFilesOf(root: string): string[] {
  return fileSetsOf(root).flat(2);
}

/** The PostgreSQL services of the nearest Compose file that has any. */
export async function composeServices(root: string): Promise<ComposeService[]> {
  for (const set of fileSetsOf(root)) {
    const files = set.flatMap((spellings) => spellings.find(existsSync) ?? []);
    const [file] = files;
    // An override alone belongs to the set of its other name.
    if (!file || (set.length > 1 && /\.override\./.test(file) && !set.at(-1)?.slice(0, 2).includes(file))) continue;
    const parts = (await Promise.all(files.map((each) => readServices(each)))).flat();
    const services = [...new Set(parts.map(([name]) => name))].flatMap((name) => {
      const definitions = withoutReplaced(parts.filter(([other]) => other === name).map(([, service]) => service));
      const isBeside = parts.some(([, { network_mode }]) => network_mode === `service:${name}`);
      return (
        postgresService(name, definitions, { root, file, isBeside, neighbours: parts.map(([, service]) => service) }) ??
        []
      );
    });
    if (services.length > 0) return services;
  }
  return [];
}

/** Compose takes one file of each variant, and an override under either of its two names. */
function spellingsOf(stem: string, variant: string): string[] {
  const other = stem.replace(/(docker-)?compose$/, (_, prefix) => (prefix ? "compose" : "docker-compose"));
  const stems = variant === ".override" ? [stem, other] : [stem];
  return stems.flatMap((each) => [`${each}${variant}.yaml`, `${each}${variant}.yml`]);
}

/** Sets of files that are read together. Each file is a list of spellings, of which the first that exists counts. */
function fileSetsOf(root: string): string[][][] {
  return foldersUpToTop(root).flatMap((folder) => {
    const usual = STEMS.map((stem) =>
      VARIANTS.map((variant) => spellingsOf(stem, variant).map((name) => join(folder, name))),
    );
    const named =
      Variables.ofCompose(root, [join(folder, ".env")])
        .raw("COMPOSE_FILE")
        ?.split(delimiter) ?? [];
    const ofContainer = (devContainerIn(folder)?.composeFiles ?? []).map((file) => [file]);
    const own = [named.map((path) => [resolve(folder, path)]), ...usual];
    return isInContainer() ? [ofContainer, ...own] : [...own, ofContainer];
  });
}

interface Placement {
  readonly root: string;
  readonly file: string;
  /** Another container, such as the editor's, shares its network. */
  readonly isBeside: boolean;
  readonly neighbours: readonly Service[];
}

/** `definitions` are the strongest last. */
function postgresService(
  name: string,
  definitions: Service[],
  { root, file, isBeside, neighbours }: Placement,
): ComposeService | undefined {
  const folder = dirname(file);
  const origin = `service ${name} in ${portablePath(root, file)}`;
  const variables = Variables.ofCompose(root, [join(folder, ".env")]);
  // Compose writes a literal dollar as $$, and takes an unset variable for an empty one.
  const expand = (text: string): string =>
    variables.expand(
      text.replace(/\$\$|\$\{(\w+)\}|\$([A-Za-z_]\w*)/g, (_, braced, key = braced) => (key ? `\${${key}:-}` : "\\$")),
      origin,
    );

  const merged: Service = Object.assign({}, ...definitions);
  const environment = new Map(definitions.flatMap((each) => Object.entries(each.environment)));
  const image = baseImageOf(merged) ?? merged.image;
  const isPostgres = image
    ? POSTGRES_IMAGE.test(image.replace(/\$\{\w+:?-([^}]*)\}/g, "$1"))
    : environment.has("POSTGRES_PASSWORD") && !environment.has("POSTGRES_HOST");
  if (!isPostgres) return undefined;

  const hostNames = [name, merged.container_name ?? name];
  const envFiles = definitions.flatMap(({ env_file }) => env_file ?? []).reverse();
  const secrets: Record<string, string | undefined> = Object.assign({}, ...definitions.map((each) => each.secrets));
  let fromFiles: Variables | undefined;

  function direct(key: string): string | undefined {
    if (environment.has(key)) return expand(environment.get(key) ?? `\${${key}}`);
    fromFiles ??= Variables.ofCompose(root, envFiles);
    return fromFiles.namesInFiles().includes(key) ? fromFiles.get(key) : undefined;
  }

  function setting(...keys: string[]): string | undefined {
    const secret = secrets[basename(keys.map((key) => direct(`${key}_FILE`)).find(Boolean) ?? "")];
    // initdb takes only the first line of a password.
    return keys.map(direct).find(Boolean) ?? (secret && readText(secret)?.split(/[\r\n]/, 1)[0]);
  }

  const userOf = (): string => setting("POSTGRES_USER", "POSTGRESQL_USERNAME") ?? "postgres";

  function parameters(): Parameters | undefined {
    const inner = setting("PGPORT") ?? "5432";
    const mappings = definitions.flatMap(({ ports }) => ports ?? []).map((port) => expand(shortSyntax(port)));
    const container = foldersUpToTop(root)
      .map(devContainerIn)
      .find((each) => each?.composeFiles.includes(file));
    const isForwarded = container?.forwardedPorts.includes(isBeside ? inner : `${name}:${inner}`);
    const local = merged.network_mode === "host" || isForwarded ? { host: "localhost", port: inner } : undefined;
    const published =
      container && isInContainer()
        ? { host: isBeside ? "localhost" : name, port: inner }
        : (publishedAt(mappings, inner) ?? local);
    return published && { ...published, user: userOf(), password: setting("POSTGRES_PASSWORD", "POSTGRESQL_PASSWORD") };
  }

  function databases(): ReturnType<ComposeService["databases"]> {
    const named = setting("POSTGRES_DB", "POSTGRESQL_DATABASE");
    if (named !== undefined && named !== MAINTENANCE_DATABASE) return { own: named, others: [] };
    // The image's own database may be only where the scripts are run from.
    const made = databasesOfScripts(definitions, setting);
    const used = databasesOfNeighbours(neighbours, hostNames, expand);
    const usual = userOf() === MAINTENANCE_DATABASE || named ? [] : [userOf()];
    const names = [...usual, ...(usual.length > 0 ? [] : made.names), ...used];
    const [own = made.isComplete ? named : undefined, ...others] = new Set(names);
    return { own, others };
  }
  const source: DatabaseSource = { kind: "service", name, file: portablePath(root, file) };
  return { name, hostNames, origin, source, parameters, databases };
}

function baseImageOf({ dockerfile }: Service): string | undefined {
  const stages = [...(dockerfile ? (readText(dockerfile) ?? "") : "").matchAll(/^\s*FROM\s+(?:--\S+\s+)*(\S+)/gim)];
  return stages.at(-1)?.[1];
}

function shortSyntax(port: Port): string {
  return typeof port === "string" ? port : [port.host_ip, port.published, port.target].filter(Boolean).join(":");
}

function publishedAt(mappings: readonly string[], inner: string): Parameters | undefined {
  // Two ranges are of one length, and a range for one port is left to chance.
  const PORTS = /^(?:\[?(?<ip>.*?)\]?:)?(?<outer>\d+)(?:-\d+(?=:\d+-))?:(?<first>\d+)(?:-(?<last>\d+))?(?:\/tcp)?$/;
  const mapping = mappings
    .map((text) => PORTS.exec(text)?.groups ?? {})
    .findLast(({ first, last = first }) => Number(first) <= Number(inner) && Number(inner) <= Number(last));
  if (!mapping) return undefined;
  const everywhere = ["", "0.0.0.0", "::"].includes(mapping.ip ?? "");
  return {
    host: everywhere ? "localhost" : mapping.ip,
    port: String(Number(mapping.outer) + Number(inner) - Number(mapping.first)),
  };
}
