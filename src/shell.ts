// Reads a command line as a shell would, without running it or filling in its variables.
import { parse } from "shell-quote";

const SEPARATORS = new Set([";", ";;", "&", "&&", "|", "||", "|&"]);
/** What stays as it is written: `${NAME:-default}`, and the `&` in a URL's query, whose quotes make may have dropped. */
const VERBATIM = /\$\{[^}]*\}?|(?<=\w)&(?=\w+=)/g;
/** Stands for such a part meanwhile, by its number. The two characters are of Unicode's private use area. */
const PLACEHOLDER = /\uE000(\d+)\uE001/g;

/** The words with each `--name=value` as two. */
export function withOptionsApart(words: readonly string[]): string[] {
  return words.flatMap((word) => /^(-[\w-]+)=(.*)$/.exec(word)?.slice(1) ?? word);
}

/** The words of each command in a line, without their quotes. A parenthesis or a redirection is a word of its own. */
export function commandsIn(line: string): string[][] {
  const parts: string[] = [];
  const text = line.replace(VERBATIM, (part) => `\uE000${parts.push(part) - 1}\uE001`);
  const escape = process.platform === "win32" ? "^" : "\\";
  let words: string[] = [];
  const commands = [words];
  // The parser takes the end of a line for a space.
  for (const entry of parse(text.replace(/(?<!\\)\n/g, "\n;"), (name) => `$${name}`, { escape })) {
    if (typeof entry !== "string" && "comment" in entry) continue;
    const word = typeof entry === "string" ? entry : entry.op === "glob" ? entry.pattern : entry.op;
    if (typeof entry !== "string" && SEPARATORS.has(word)) commands.push((words = []));
    else words.push(word.replace(PLACEHOLDER, (_, number: string) => parts[Number(number)] ?? ""));
  }
  return commands.filter((command) => command.length > 0);
}
