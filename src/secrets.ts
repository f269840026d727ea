// Secrets that fill the placeholders of migrations. They reach the database where the migration puts them, and nowhere
// else: what is shown has asterisks, and what is stored has a stand-in that only the same value turns back.
import { createHash } from "node:crypto";
import { escaped } from "./regexp";

export interface Secret {
  readonly value: string;
  /** A word that other text may have by chance. It counts only where it is a whole string of SQL. */
  readonly isCommonWord: boolean;
  /** It is the value of a variable, and so is the same on every branch. */
  readonly isFromVariable: boolean;
}

const MASK = "***";
/** Passwords for development that are also words of SQL or of a message. */
const USUAL_PASSWORDS = /^(postgres(ql)?|password|default|database|localhost|develop(er|ment)?|example|migrations?)$/i;
const STAND_IN_START = "${lockstep-secret-1:";
const STAND_IN = /\$\{lockstep-secret-1:[0-9a-f]{12}\}/g;

/** By their stand-ins. */
const secrets = new Map<string, Secret>();
/** The values of the projects' variables. Another branch may have had one of them as its secret. */
const candidates = new Set<string>();
let pattern: RegExp | undefined;

function standInFor(value: string): string {
  return `${STAND_IN_START}${createHash("sha256").update(value).digest("hex").slice(0, 12)}}`;
}

/** As the migration has it, as a row has it, and inside JSON. */
function spellingsOf(value: string): string[] {
  return [...new Set([value, value.replaceAll("''", "'"), JSON.stringify(value).slice(1, -1)])];
}

export function learnSecret(secret: Secret): void {
  for (const value of spellingsOf(secret.value)) secrets.set(standInFor(value), { ...secret, value });
  const longestFirst = [...secrets.values()].sort((a, b) => b.value.length - a.value.length);
  const alternatives = longestFirst.map(({ value, isCommonWord }) =>
    isCommonWord ? `(?<=')${escaped(value)}(?=')` : escaped(value),
  );
  pattern = new RegExp([STAND_IN.source, ...alternatives].join("|"), "g");
}

export function learnVariables(values: readonly string[]): void {
  for (const value of values) candidates.add(value);
}

/** Each with its stand-in. */
export function knownSecrets(): ReadonlyMap<string, Secret> {
  return secrets;
}

export function isLikeCommonWord(value: string): boolean {
  return value.length < 6 || /^([a-z]{6}|\d{6,11})$/i.test(value) || USUAL_PASSWORDS.test(value);
}

/** The text as it may be shown. */
export function withSecretsMasked(text: string): string {
  return text.replace(pattern ?? STAND_IN, MASK);
}

/** JSON that may be stored. */
export function concealedJson(value: unknown): string {
  const secret = pattern;
  if (!secret) return JSON.stringify(value);
  const conceal = (found: string): string => (found.startsWith(STAND_IN_START) ? found : standInFor(found));
  return JSON.stringify(value, (_, each: unknown) => (typeof each === "string" ? each.replace(secret, conceal) : each));
}

/** Reverses `concealedJson`. The stand-in of a secret that has changed, or is not set, stays. */
export function revealedJson(json: string): string {
  if (!hasStandIn(json)) return json;
  for (const standIn of new Set(json.match(STAND_IN))) {
    if (secrets.has(standIn)) continue;
    const value = [...candidates].find((each) => spellingsOf(each).map(standInFor).includes(standIn));
    if (value) learnSecret({ value, isCommonWord: isLikeCommonWord(value), isFromVariable: true });
  }
  return json.replace(STAND_IN, (standIn) => JSON.stringify(secrets.get(standIn)?.value ?? standIn).slice(1, -1));
}

export function hasStandIn(text: string): boolean {
  return text.includes(STAND_IN_START);
}

/** For what cannot be used with a stand-in in it. Undefined then. */
export function revealedWhole(json: string): string | undefined {
  const revealed = revealedJson(json);
  return hasStandIn(revealed) ? undefined : revealed;
}

/** Only these can be put back on every branch. Any other might also be the developer's own data. */
export function secretsInRows(): [standIn: string, value: string][] {
  const all = [...secrets].filter(([, { isCommonWord, isFromVariable }]) => isFromVariable && !isCommonWord);
  return all.map(([standIn, { value }]) => [standIn, value]);
}

/** Whole lines of COPY's text. It gives the very same buffer where they have no secret. */
export function concealedLines(lines: Buffer): Buffer {
  return secretsInRows().reduce((text, [standIn, value]) => {
    const written = Buffer.from(value.replaceAll("\\", "\\\\"));
    if (!text.includes(written)) return text;
    return Buffer.from(
      text.toString("latin1").replaceAll(written.toString("latin1"), () => standIn),
      "latin1",
    );
  }, lines);
}

/** COPY reads JSON's escapes as JSON does. Undefined where a secret has changed, or is not set. */
export function revealedLines(lines: Buffer): Buffer | undefined {
  const text = lines
    .toString("latin1")
    .replace(STAND_IN, (standIn) => Buffer.from(revealedJson(standIn)).toString("latin1"));
  return hasStandIn(text) ? undefined : Buffer.from(text, "latin1");
}
