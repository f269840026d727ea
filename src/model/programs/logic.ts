// Tells an edit that may change what a program does from one that only formats, comments or renumbers it.
import { extname } from "node:path";
import { checksum } from "../cache";

const TEXT = String.raw`"""[^]*?"""|'''[^]*?'''|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|\x60(?:[^\x60\\]|\\[^])*\x60`;
const SLASHES = String.raw`//.*|/\*[^]*?\*/`;
const COMMENTS: Readonly<Record<string, string>> = { ".py": "#.*", ".rb": "#.*", ".php": `#.*|${SLASHES}` };

/** Django's and Alembic's, and the text in which Alembic repeats that. */
const PLACE_IN_HISTORY = /^[ \t]*dependencies\s*=\s*\[[^\]]*\]|^(down_)?revision\b.*|^"""[^]*?"""/gm;

/** The same for two sources only if they do the same. */
export function logicOf(file: string, source: string): string {
  const isPython = extname(file) === ".py";
  const comment = COMMENTS[extname(file)] ?? SLASHES;
  const pattern = new RegExp(String.raw`(?<comment>${comment})|(?<text>${TEXT})|\n[ \t]*|\\.|\w+|\S`, "g");
  const tokens: string[] = [];
  let depth = 0;
  for (const { 0: token, groups } of (isPython ? source.replace(PLACE_IN_HISTORY, "") : source).matchAll(pattern)) {
    if (groups?.comment !== undefined || token === ";") continue;
    if (token.startsWith("\n")) {
      // Python's blocks are made by indentation.
      if (tokens.at(-1)?.startsWith("\n")) tokens.pop();
      if (isPython && depth === 0 && tokens.length > 0) tokens.push(token);
      continue;
    }
    if (/^[([{]$/.test(token)) depth++;
    if (/^[)\]}]$/.test(token)) {
      depth--;
      if (tokens.at(-1) === ",") tokens.pop();
    }
    // A formatter may put the one parameter of an arrow function in parentheses.
    if (token === ">" && /^\(\w+\)=$/.test(tokens.slice(-4).join(""))) tokens.splice(-4, 3, tokens.at(-3) ?? "");
    const plain = groups?.text === undefined ? token : `"${token.slice(1, -1).replace(/\\(["'])/g, "$1")}"`;
    // TypeORM's classes end with their version.
    tokens.push(plain.replace(/^("?[A-Z][A-Za-z]*)\d{13}\b/, "$1"));
  }
  return checksum(tokens.join(" ").trimEnd());
}
