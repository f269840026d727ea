// Which placeholders hold secrets.
import { UserError } from "../../errors";
import type { Folder } from "../../model/migrations/folder";
import { contentOf, tokensOf } from "../../model/sql/tokens";
import type { FlywayRules } from "../../protocol/project";
import { isLikeCommonWord, learnSecret } from "../../secrets";
import { roughTextOf } from "../../text";
import { withoutSuffix } from "./names";
import { placeholderPattern } from "./placeholders";

const SECRET_NAME = /pass(?!ed|ive|enger)|pwd?(\b|_)|secret|token|credential|salt|pepper|key(\b|_)/i;
/** Takes a placeholder's place while a script is split into tokens. */
const SLOT = /lockstep_slot_(\d+)_/g;

export interface Placeholder {
  readonly name: string;
  readonly value: string;
  /** As the settings have it, which names the variables that it comes from. */
  readonly written: string;
}

/**
 * A secret is named as one, follows PASSWORD, or comes from a variable and is no common word. A value that the scripts
 * use as the name of something is none, as the catalog shows it to everyone. `names` are those of the database and its
 * user, which a password for development often repeats.
 */
export function learnSecrets(
  placeholders: readonly Placeholder[],
  folder: Folder,
  rules: FlywayRules,
  names: readonly string[],
): void {
  const scripts = scriptsIn(folder, rules);
  const publicTexts = [...scripts, folder.path, ...names];
  const { asNames, asPasswords } = usesIn(scripts, rules);
  for (const { name, value: whole, written } of placeholders) {
    if (asNames.has(name) && /^[a-z_"][\w$."-]*$/i.test(whole)) continue;
    const value = whole.replace(/^'(.*)'$/s, "$1");
    const isFromVariable = written.includes("${");
    const isNamedSo = SECRET_NAME.test(name) || (isFromVariable && SECRET_NAME.test(written));
    const isCommonWord = isLikeCommonWord(value) || publicTexts.some((text) => text.includes(value));
    const mayBeOne = isFromVariable && !isCommonWord && !/^[a-z]{1,11}$/i.test(value);
    if (value && (isNamedSo || asPasswords.has(name) || mayBeOne)) learnSecret({ value, isCommonWord, isFromVariable });
  }
}

function scriptsIn(folder: Folder, { sqlMigrationSuffixes }: FlywayRules): string[] {
  return folder.files.flatMap((file) => {
    try {
      return withoutSuffix(file, sqlMigrationSuffixes) === undefined ? [] : roughTextOf(folder.bytes(file));
    } catch (error) {
      // The model refuses such a file by its name. The shelf and undo work without it.
      if (error instanceof UserError) return [];
      throw error;
    }
  });
}

function usesIn(scripts: readonly string[], rules: FlywayRules): Record<"asNames" | "asPasswords", Set<string>> {
  const names: string[] = [];
  const asNames = new Set<string>();
  const asPasswords = new Set<string>();
  const note = (uses: Set<string>, text: string): void => {
    for (const [, at] of text.matchAll(SLOT)) uses.add(names[Number(at)] ?? "");
  };
  const read = (sql: string): void => {
    for (const token of tokensOf(sql)) {
      if (token.kind === "word" || token.kind === "quoted") note(asNames, token.text);
      // Dollar quotes around several words most likely hold code.
      else if (token.kind === "string" && /^\$.*\s/s.test(token.text)) read(contentOf(token).replaceAll("$", " "));
    }
  };
  for (const script of scripts.filter((text) => text.includes(rules.placeholderPrefix))) {
    const sql = script.replace(
      placeholderPattern(rules),
      (_, name: string) => `lockstep_slot_${names.push(name.toLowerCase()) - 1}_`,
    );
    read(sql);
    for (const [clause] of sql.matchAll(/password[\s"'=$]+\w+/gi)) note(asPasswords, clause);
  }
  return { asNames, asPasswords };
}
