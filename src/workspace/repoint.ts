// Points a worktree's application at another database of the same server. Only files that git ignores are written.
import { existsSync, lstatSync, readFileSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { parse } from "dotenv";
import { UserError } from "../errors";
import type { FileEdit, Pointing } from "../protocol/fork";
import { withLoginsMasked } from "../protocol/logins";
import type { Project } from "../protocol/project";
import { escaped } from "../regexp";
import { connectionFromText } from "./connection";
import { parseConnectionString } from "./connection-string";
import { connectionFromSetting, NOT_FOR_DEVELOPMENT } from "./databases";
import { readText, writeText } from "../files";
import { ignoredAmong } from "../git/work-tree";
import { identityOf, type Target } from "./hosts";
import { MAIN_VARIABLE } from "./named-databases";
import { Variables } from "./variables";

/** A variable for the name alone. */
const OF_NAME = /^(PGDATABASE|(\w+_)?(DB|DATABASE|DBNAME|(DB|DATABASE)_NAME))$/i;
/** A second way to the same database, through or past a pooler. */
const OTHER_WAY = /DIRECT|POOL/i;
/** Where a URL, a connection string or a file of settings gives a database's name. */
const BEFORE_NAME = String.raw`(:\/\/[^\s'"]*\/|\b(?:database|dbname|db|name)["']?\s*[:=]\s*["']?)`;
/** Frameworks that read `.env.local` over a committed `.env`, by the file that lists a project's packages. */
const READ_LOCAL = {
  "package.json": /"(next|@sveltejs\/kit)"\s*:/,
  Gemfile: /\bdotenv/,
  "composer.json": /symfony\/dotenv/,
};

export interface Repointing extends Pointing {
  write(): void;
}

interface Rewrite {
  readonly file: string;
  /** Each byte as one character, so that any encoding but UTF-16 is left as it is. */
  readonly before: string;
  readonly after: string;
}

const bytesIn = (file: string): string => (existsSync(file) ? readFileSync(file, "latin1") : "");

export async function repointing(project: Project, name: string): Promise<Repointing> {
  const { root, envFiles = [], database } = project;
  const variables = Variables.inFiles(root, envFiles);
  const target = connectionFromText(database.url, database.origin, { root, variables });
  // A tool's settings that give the database no name have their file as the origin.
  const file = resolve(root, database.source?.file ?? database.origin);
  const values = await valuesToSet(project, variables, target, name);
  const isInEnvironment = [...values.keys()].some((variable) => !variables.sourceOf(variable).file);
  const rewrites = isInEnvironment
    ? []
    : values.size > 0
      ? await ofEnvFiles(project, values)
      : await ofSettings(file, root, target.database, name);
  const [variable, value] = [...values][0] ?? fallbackLine(project, name);
  const where = isInEnvironment
    ? "In the environment of this worktree's terminals and its application, set:"
    : `No git-ignored file sets the database (it comes from ${database.origin}). Where this worktree's application reads it, set:`;
  return {
    edits: rewrites.map(editOf),
    ...(rewrites.length === 0 && { instruction: { text: where, line: withLoginsMasked(`${variable}=${value}`) } }),
    write: () => rewrites.forEach(write),
  };
}

/** Takes a fork's name out of the files that `repointing` wrote it to. Returns those that had it. */
export async function pointBack(files: readonly string[], fork: string, original: string): Promise<string[]> {
  const pattern = new RegExp(String.raw`(?<![\w-])${escaped(fork)}(?![\w-])`, "g");
  const changed: string[] = [];
  for (const file of files.filter(existsSync)) {
    const before = bytesIn(file);
    const after = before.replace(pattern, () => Buffer.from(original).toString("latin1"));
    if (after === before || (await ignoredAmong(dirname(file), [file])).length === 0) continue;
    write({ file, before, after });
    changed.push(file);
  }
  return changed;
}

/** The variables that lead to the database, each with the value that leads to the other. */
async function valuesToSet(
  { root, database }: Project,
  variables: Variables,
  target: Target,
  name: string,
): Promise<Map<string, string>> {
  const { source } = database;
  const names = variables.names().filter((each) => !NOT_FOR_DEVELOPMENT.test(each) || each === source?.name);
  const urls = new Map<string, string>();
  for (const variable of names) {
    const raw = variables.raw(variable) ?? "";
    if (!parseConnectionString(raw.replace(/\$\{?\w+[^@/:;}]*\}?/g, "0")) || variables.unsetIn(raw)) continue;
    const found = await connectionFromSetting(`\${${variable}}`, variable, { root, variables }).catch(unlessUsers);
    const port = OTHER_WAY.test(variable) || OTHER_WAY.test(source?.name ?? "") ? target.port : found?.port;
    if (!found || identityOf({ ...found, port: port ?? 0 }) !== identityOf(target)) continue;
    // The name may be a variable of its own, which Compose also reads. That one stays.
    const value = withName(raw, String.raw`(?:${spellingsOf(target.database)}|\$\{[^}]*\}|\$\w+)`, name);
    if (value !== raw) urls.set(variable, value);
  }
  const parts = names.filter((each) => OF_NAME.test(each) && variables.raw(each) === target.database);
  const isOfCompose = (variable: string): boolean =>
    variable === "POSTGRES_DB" && (urls.size > 0 || parts.length > 1 || source?.kind === "service");
  return new Map([...urls, ...parts.flatMap((each): [string, string][] => (isOfCompose(each) ? [] : [[each, name]]))]);
}

/** A variable is changed wherever an ignored file sets it. One that a committed file sets is overridden, if the stack allows. */
async function ofEnvFiles({ root, envFiles = [] }: Project, values: ReadonlyMap<string, string>): Promise<Rewrite[]> {
  const ignored = await ignoredAmong(root, envFiles);
  const texts = new Map<string, string>();
  const readsLocal = Object.entries(READ_LOCAL).some(([file, sign]) => sign.test(readText(join(root, file)) ?? ""));
  const valueIn = (file: string, variable: string): string | undefined => parse(readText(file) ?? "")[variable];
  for (const [variable, value] of values) {
    const strongest = envFiles.find((file) => valueIn(file, variable)) ?? "";
    const overriding = envFiles
      .slice(0, envFiles.indexOf(strongest))
      .findLast(
        (file) => ignored.includes(file) && (existsSync(file) || (readsLocal && basename(file) === ".env.local")),
      );
    const same = ignored.filter((file) => valueIn(file, variable) === valueIn(strongest, variable));
    const files = ignored.includes(strongest) ? same : overriding ? [overriding] : [];
    if (files.length === 0 || files.some((file) => bytesIn(file).includes("\0"))) return [];
    for (const file of files)
      texts.set(file, withVariable(texts.get(file) ?? bytesIn(file), variable, valueIn(file, variable), value));
  }
  return [...texts].map(([file, after]) => ({ file, before: bytesIn(file), after }));
}

function withVariable(text: string, variable: string, old: string | undefined, value: string): string {
  const [was, now] = [old ?? "", value].map((each) => Buffer.from(each).toString("latin1"));
  const line = new RegExp(
    String.raw`^((?:\xef\xbb\xbf)?[ \t]*(?:export\s+)?${escaped(variable)}[ \t]*[=:][ \t]*["'\x60]?)${escaped(was ?? "")}`,
    "gm",
  );
  if (old && line.test(text)) return text.replace(line, (_, start: string) => start + now);
  const end = text.includes("\r\n") ? "\r\n" : "\n";
  return `${text}${/(^|\n)$/.test(text) ? "" : end}${variable}=${/[\s#]/.test(value) ? `"${now}"` : now}${end}`;
}

/** Such as an ignored `database.yml`. With the name on several lines, only its owner knows which one counts. */
async function ofSettings(file: string, root: string, old: string, name: string): Promise<Rewrite[]> {
  if (!existsSync(file) || (await ignoredAmong(root, [file])).length === 0) return [];
  const before = bytesIn(file);
  const lines = before.split("\n");
  const edited = lines.map((line) => (/^\s*(#|\/\/)/.test(line) ? line : withName(line, spellingsOf(old), name)));
  return edited.filter((line, at) => line !== lines[at]).length === 1
    ? [{ file, before, after: edited.join("\n") }]
    : [];
}

function fallbackLine({ database: { url, source } }: Project, name: string): [variable: string, value: string] {
  const forked = Object.assign(new URL(url), { pathname: name });
  if (source?.kind !== "connection-string") return [MAIN_VARIABLE, forked.href];
  const { hostname, port, username, password } = forked;
  const login = `Username=${decodeURIComponent(username)}${password && ";Password=***"}`;
  return [`ConnectionStrings__${source.name}`, `"Host=${hostname};Port=${port};Database=${name};${login}"`];
}

function withName(text: string, old: string, name: string): string {
  return text.replace(
    new RegExp(String.raw`${BEFORE_NAME}${old}(?=$|[\s?&;"',])`, "i"),
    (_, start: string) => start + name,
  );
}

const spellingsOf = (name: string): string => `(?:${escaped(name)}|${escaped(encodeURIComponent(name))})`;

function editOf({ file, before, after }: Rewrite): FileEdit {
  const [old = [], now = []] = [before, after].map((text) => Buffer.from(text, "latin1").toString().split(/\r?\n/));
  const only = (own: string[], other: string[]): string[] =>
    own.filter((line) => line && !other.includes(line)).map(withLoginsMasked);
  const isLink = lstatSync(file, { throwIfNoEntry: false })?.isSymbolicLink();
  return { file, removed: only(old, now), added: only(now, old), ...(isLink && { replacesLink: true }) };
}

function write({ file, after }: Rewrite): void {
  writeText(file, Buffer.from(after, "latin1"), statSync(file, { throwIfNoEntry: false })?.mode ?? 0o600);
}

/** A variable that leads to no database is not one to change. */
function unlessUsers(error: unknown): undefined {
  if (!(error instanceof UserError)) throw error;
  return undefined;
}
