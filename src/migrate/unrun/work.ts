import { extname } from "node:path";
import { UserError } from "../../errors";
import { readText } from "../../files";
import { workOfSql, type Work } from "../../model/migrations/work";
import { parseLiveScript } from "../../model/sql/script";
import { serverObjectsOf } from "../../model/sql/screen";
import { workOfCalls, type Language } from "./calls";
import { workOfCSharp } from "./csharp";
import { ELIXIR } from "./elixir";
import type { Source } from "./files";
import { RUBY } from "./ruby";

const DOWN_SECTION = /^--\s*(migrate:down|\+goose down|\+migrate down)\b[^]*/im;

/** What the program in a file does. Undefined where its text does not prove that. */
export async function workOfFile(file: string, root: string): Promise<Work | undefined> {
  const isRead = [".rb", ".exs", ".cs"].includes(extname(file));
  const text = isRead ? readText(file.replace(/\.Designer\.cs$/, ".cs"), { isLarge: true }) : undefined;
  return text === undefined ? undefined : workOfSource({ file, text }, root);
}

/** With `sparesRenames`, a call that renames counts as one that does nothing. */
export async function workOfSource(
  { file, text }: Source,
  root: string,
  { sparesRenames = false } = {},
): Promise<Work | undefined> {
  const ofSql = (sql: string): Promise<Work | undefined> => workOfText(sql, file, root);
  const ofCalls = (language: Language): Promise<Work | undefined> => {
    const sparing = { renames: new Set<string>(), harmless: new Set([...language.harmless, ...language.renames]) };
    return workOfCalls(text, sparesRenames ? { ...language, ...sparing } : language, ofSql);
  };
  const reader = {
    ".rb": () => ofCalls(RUBY),
    ".exs": () => ofCalls(ELIXIR),
    ".cs": () => workOfCSharp(text),
    ".sql": () => ofSql(text.replace(DOWN_SECTION, "")),
  }[extname(file)];
  return reader?.();
}

async function workOfText(text: string, file: string, root: string): Promise<Work | undefined> {
  try {
    const { statements, notes } = await parseLiveScript({ text, file }, root);
    // No dump has a role, or a setting of the database.
    const concernsServer = notes.length > 0 || statements.some((each) => serverObjectsOf(each).length > 0);
    return concernsServer ? undefined : workOfSql(statements);
  } catch (error) {
    // SQL that Lockstep would refuse to run is no proof, and the tool may still run it.
    if (error instanceof UserError && error.problem.code === "model") return undefined;
    throw error;
  }
}
