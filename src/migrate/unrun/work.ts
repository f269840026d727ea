import { extname } from "node:path";
import { UserError } from "../../errors";
import { readText } from "../../files";
import { workOfSql, type Work } from "../../model/migrations/work";
import { parseLiveScript } from "../../model/sql/script";
import { serverObjectsOf } from "../../model/sql/screen";
import { workOfCalls } from "./calls";
import { workOfCSharp } from "./csharp";
import { ELIXIR } from "./elixir";
import { RUBY } from "./ruby";

/** What the migration in a file does. Undefined where its text does not prove that. */
export async function workOfFile(file: string, root: string): Promise<Work | undefined> {
  const ofSql = (text: string): Promise<Work | undefined> => workOfText(text, file, root);
  const reader = {
    ".rb": (text: string) => workOfCalls(text, RUBY, ofSql),
    ".exs": (text: string) => workOfCalls(text, ELIXIR, ofSql),
    ".cs": workOfCSharp,
  }[extname(file)];
  const text = reader && readText(file.replace(/\.Designer\.cs$/, ".cs"), { isLarge: true });
  return text === undefined ? undefined : reader?.(text);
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
