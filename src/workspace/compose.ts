import { existsSync } from "node:fs";
import { basename, delimiter, dirname, join, resolve } from "node:path";
import { portablePath } from "../paths";
import { readServices, withoutReplaced, type Port, type Service } from "./compose-file";
import type { Parameters } from "./connection-string";
import { devContainerIn, isInContainer } from "./dev-container";
import { readText } from "./files";
import { foldersUpToTop } from "./git";
import { entriesOf } from "./packages";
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
  /** How this machine reaches it. Undefined if it publishes no fixed port. Throws if it uses an unset variable. */
  parameters(): Parameters | undefined;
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
      return postgresService(name, definitions, { root, file, isBeside }) ?? [];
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

/** `definitions` are the strongest last. `isBeside`: another container, such as the editor's, shares its network. */
function postgresService(
  name: string,
  definitions: Service[],
  { root, file, isBeside }: { root: string; file: string; isBeside: boolean },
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

  function parameters(): Parameters | undefined {
    const envFiles = definitions.flatMap(({ env_file }) => env_file ?? []).reverse();
    const fromFiles = Variables.ofCompose(root, envFiles);
    const secrets: Record<string, string | undefined> = Object.assign({}, ...definitions.map((each) => each.secrets));
    const setting = (...keys: string[]): string | undefined => {
      const secret = secrets[basename(direct(keys.map((key) => `${key}_FILE`)) ?? "")];
      // initdb takes only the first line of a password.
      return direct(keys) ?? (secret && readText(secret)?.split(/[\r\n]/, 1)[0]);
    };
    const direct = (keys: readonly string[]): string | undefined =>
      keys
        .map((key) => {
          if (environment.has(key)) return expand(environment.get(key) ?? `\${${key}}`);
          return fromFiles.namesInFiles().includes(key) ? fromFiles.get(key) : undefined;
        })
        .find(Boolean);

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
    const user = setting("POSTGRES_USER", "POSTGRESQL_USERNAME") ?? "postgres";
    const password = setting("POSTGRES_PASSWORD", "POSTGRESQL_PASSWORD");
    const named = setting("POSTGRES_DB", "POSTGRESQL_DATABASE");
    // The image's own database is then only where the scripts are run from.
    const [made] = (named ?? user) === "postgres" ? databasesOfScripts(definitions, setting) : [];
    return published && { ...published, user, password, dbname: made ?? named ?? user };
  }
  return { name, hostNames: [name, merged.container_name ?? name], origin, parameters };
}

function baseImageOf({ dockerfile }: Service): string | undefined {
  const stages = [...(dockerfile ? (readText(dockerfile) ?? "") : "").matchAll(/^\s*FROM\s+(?:--\S+\s+)*(\S+)/gim)];
  return stages.at(-1)?.[1];
}

/** The databases that the container's init scripts create, but for those that are plainly for tests. */
function databasesOfScripts(definitions: readonly Service[], setting: (name: string) => string | undefined): string[] {
  const mounted = definitions.flatMap(({ initScripts = [] }) => initScripts);
  const files = mounted.flatMap((path) => [
    path,
    ...entriesOf(path)
      .map(({ name }) => join(path, name))
      .sort(),
  ]);
  const texts = files.flatMap((file) => (/\.(sql|sh)$/.test(file) ? (readText(file) ?? []) : []));
  const names = texts
    .map((text) => text.replace(/\$\{?(\w+)\}?/g, (written, name: string) => setting(name) ?? written))
    .flatMap((text) => [...text.matchAll(/^[^#\n-]*\bCREATE\s+DATABASE\s+(?:"([^"$]+)"|([\p{L}\p{M}\p{N}_]+))/gimu)]);
  return names
    .map(([, quoted, bare = ""]) => quoted ?? bare.replace(/[A-Z]/g, (letter) => letter.toLowerCase()))
    .filter((name) => !/test|shadow/i.test(name));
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
