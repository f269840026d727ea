import { UserError } from "../../errors";
import { readBytes } from "../../files";
import { textOf } from "../../text";
import { MAX_MODEL_MB } from "../limits";

/** The text of a model's file, with `\n` for every line end. */
export async function readSqlText(file: string): Promise<string> {
  const bytes = readBytes(file, MAX_MODEL_MB, "model");
  if (bytes) return decodeSql(bytes, file);
  throw new UserError("model", `Cannot read ${file}: there is no such file.`, { cure: "Correct the path." });
}

export function decodeSql(bytes: Buffer, file: string): string {
  // Files that were joined end to end keep their byte-order marks, and DOS tools end a file with Ctrl-Z.
  const text = textOf(bytes, file)
    .replace(/\r*\n|\r/g, "\n")
    .replace(/^\uFEFF+/gm, "");
  return text.endsWith("\x1a") ? text.slice(0, -1) : text;
}
