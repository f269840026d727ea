import { isUtf8 } from "node:buffer";
import { readFile, stat } from "node:fs/promises";
import { codeOf, messageOf, UserError } from "../../errors";
import { MAX_MODEL_BYTES, tooLarge } from "../limits";

/** PostgreSQL's names for the encodings that a dump may declare, other than WIN125x. */
const ENCODING_LABELS: Readonly<Record<string, string>> = {
  LATIN2: "iso-8859-2",
  LATIN5: "iso-8859-9",
  LATIN7: "iso-8859-13",
  LATIN9: "iso-8859-15",
  ISO_8859_5: "iso-8859-5",
  ISO_8859_7: "iso-8859-7",
  KOI8R: "koi8-r",
  KOI8U: "koi8-u",
  WIN866: "ibm866",
  WIN874: "windows-874",
  SJIS: "shift_jis",
  EUC_JP: "euc-jp",
  EUC_KR: "euc-kr",
  GBK: "gbk",
  GB18030: "gb18030",
  BIG5: "big5",
};

/** The text of a model's file, however it was saved, with `\n` for every line end. */
export async function readSqlText(file: string): Promise<string> {
  try {
    const stats = await stat(file);
    if (stats.size > MAX_MODEL_BYTES) throw tooLarge(file, { file, line: 1 });
    if (!stats.isFile()) throw new UserError("model", `${file} is not a file.`, { cure: "Correct the path." });
    return decodeSql(await readFile(file), file);
  } catch (cause) {
    if (!codeOf(cause)) throw cause;
    const cure = "Check that the file exists and that you may read it.";
    throw new UserError("model", `Cannot read ${file}: ${messageOf(cause)}`, { cure, cause });
  }
}

export function decodeSql(bytes: Buffer, file: string): string {
  const text = decode(bytes);
  if (text.includes("\0")) {
    const cure = text.startsWith("PGDMP")
      ? "This is a pg_dump archive. Turn it into SQL with pg_restore --schema-only --file schema.sql."
      : "Save it as plain text in UTF-8.";
    const location = { file, line: text.slice(0, text.indexOf("\0")).split("\n").length };
    throw new UserError("model", `${file} is not plain text: it has a NUL character.`, { cure, location });
  }
  // Files that were joined end to end keep their byte-order marks, and DOS tools end a file with Ctrl-Z.
  const clean = text.replace(/\r*\n|\r/g, "\n").replace(/^\uFEFF+/gm, "");
  return clean.endsWith("\x1a") ? clean.slice(0, -1) : clean;
}

function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return new TextDecoder("utf-16le").decode(bytes);
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return new TextDecoder("utf-16be").decode(bytes);
  if (isUtf8(bytes)) return bytes.toString("utf8");
  // Without `stream`, some Node releases read windows-1252 as Latin-1, which has no euro sign or curly quotes.
  return new TextDecoder(legacyEncoding(bytes)).decode(bytes, { stream: true });
}

function legacyEncoding(bytes: Buffer): string {
  const head = bytes.toString("latin1", 0, 4096);
  const declared = /^(?:SET client_encoding (?:=|TO)|\\encoding) '?(\w+)/im.exec(head)?.[1]?.toUpperCase() ?? "";
  return /^WIN125[0-8]$/.test(declared)
    ? `windows-${declared.slice(3)}`
    : (ENCODING_LABELS[declared] ?? "windows-1252");
}
