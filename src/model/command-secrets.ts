// Which values that a command is given are secret, and how its text and its output are shown without them.
import { escape, unescape } from "node:querystring";

const HIDDEN = "***";
/** Shorter values would hide parts of ordinary words. They are still hidden where they stand beside their name. */
const SHORTEST = 4;

const SECRET_NAME =
  /pass(word|wd|phrase)|secret|token|credential|(api|access|private|license)key|(^|[_.-])(pass|pw|keys?|auth|salt)($|[_.-])|[_.-]pwd$/i;
/** Such a name says where a secret is, or how it is used. */
const ABOUT_A_SECRET = /[_.-](file|path|dir|sock|length|method|type|enabled|stdin)$/i;

const VALUE = String.raw`(?<value>"[^"\n]*"|'[^'\n]*'|[^\s;&|"']+)`;
/** Each has the group `value`. With a group `name`, it is a secret only if that is the name of one. */
const PLACES = [
  /:\/\/[^\s:/@]*:(?<value>[^\s/]+)@/dg,
  /\bhttps?:\/\/(?<value>[^\s:/@]+)@/dg,
  new RegExp(String.raw`(?<![\w.-])(?=(?<name>[\w.-]+)=${VALUE})`, "dg"),
  new RegExp(String.raw`(?<!\S)(?=--?(?<name>[\w.-]+) +(?!-)${VALUE})`, "dg"),
  /(?=["'](?<name>[\w.-]+)["']\s*(?::|=>)\s*(?<value>"[^"\n]*"|'[^'\n]*'))/dg,
  /\b(?:Bearer|Authorization: *(?:Basic|token)|[\w-]*(?:api-key|-token):) *(?<value>[^\s"']+)/dgi,
  /(?<!\S)(?:-u|--user)[ =]["']?[^\s:]+:(?<value>[^\s"']+)/dg,
  /\bpassword\s+(?<value>'[^'\n]*')/dgi,
];

function isSecretName(name: string): boolean {
  const words = name.replace(/([a-z])([A-Z])/g, "$1_$2");
  return (SECRET_NAME.test(words) || name === "Pwd") && !ABOUT_A_SECRET.test(words);
}

interface Span {
  readonly start: number;
  readonly end: number;
}

/** Where a text has a secret, as what stands before it shows. */
function spansIn(text: string): Span[] {
  const matches = PLACES.flatMap((place) => [...text.matchAll(place)]);
  return matches.flatMap(({ groups: { name, value = "" } = {}, indices }) => {
    const [start = 0, end = 0] = indices?.groups?.value ?? [];
    const quote = /^["']/.test(value) ? 1 : 0;
    // Whoever approves a command must see what it runs, and a variable's name is no secret.
    const isCode = !value.startsWith("'") && /\$\(|`|^"?\$\{?\w+\}?"?$/.test(value);
    if (isCode || (name !== undefined && !isSecretName(name)) || end - start <= 2 * quote) return [];
    return { start: start + quote, end: end - quote };
  });
}

/** A command line as it may be shown. */
export function shownCommand(line: string): string {
  let shown = "";
  let position = 0;
  for (const { start, end } of spansIn(line).sort((a, b) => a.start - b.start)) {
    if (start >= position) shown += line.slice(position, start) + HIDDEN;
    position = Math.max(position, end);
  }
  return shown + line.slice(position);
}

/** The secrets in a command line and among its variables, in each spelling that output may have. */
export function secretsOf(line: string, ...variables: readonly NodeJS.ProcessEnv[]): string[] {
  const within = (text: string): string[] => spansIn(text).map(({ start, end }) => text.slice(start, end));
  const ofVariables = variables
    .flatMap((some) => Object.entries(some))
    .flatMap(([name, value = ""]) => (isSecretName(name) ? [value, ...value.split("\n")] : within(value)));
  const spellings = [...within(line), ...ofVariables].flatMap((secret) => [
    secret,
    unescape(secret),
    escape(secret),
    JSON.stringify(secret).slice(1, -1),
    secret.replaceAll("'", "''"),
  ]);
  return [...new Set(spellings)].filter(
    (secret) => secret.length >= SHORTEST && !/^(true|false|none|null)$/i.test(secret),
  );
}

/** A development password such as `postgres` or `password` is also a name in most schemas. */
export function isCommonWord(secret: string): boolean {
  return /^([a-z_]{0,10}|\d{0,6})$/.test(secret);
}

/** `text` without those secrets, and without whatever else stands where a secret would. */
export function withoutSecrets(text: string, secrets: readonly string[]): string {
  const longestFirst = secrets.toSorted((a, b) => b.length - a.length);
  return shownCommand(longestFirst.reduce((clean, secret) => clean.replaceAll(secret, HIDDEN), text));
}
