// As much of HCL as it takes to find the blocks of atlas.hcl, and the code of their attributes.
import { unreadable } from "../formats";

export interface Block {
  readonly type: string;
  readonly labels: readonly string[];
  /** The code of each, as written. */
  readonly attributes: Map<string, string>;
  readonly blocks: Block[];
}

/** A comment, a heredoc, a string with its interpolations, a word, or any other character. */
const TOKEN =
  /(?:#|\/\/).*|\/\*[^]*?\*\/|<<-?(\w+)\r?\n[^]*?^\s*\1$|"(?:\\.|\$\{(?:"[^"\n]*"|[^}"])*\}|\$(?!\{)|[^"\\$\n])*"|[\w.-]+|\n|\S/gm;

export function parseHcl(text: string, file: string): Block {
  const top: Block = { type: "", labels: [], attributes: new Map(), blocks: [] };
  const open = [top];
  let words: string[] = [];
  let depth = 0;
  for (const { 0: token, index } of `${text}\n`.matchAll(TOKEN)) {
    if (/^(#|\/\/|\/\*)/.test(token)) continue;
    const block = open.at(-1);
    const [name = "", second, ...code] = words;
    const isEnd = depth === 0 && (token === "\n" || token === "}");
    if (!block || (isEnd && words.length > 0 && second !== "="))
      throw unreadable(file, "HCL", text.slice(0, index).split("\n").length);
    if (isEnd) {
      if (second === "=") block.attributes.set(name, code.join(""));
      if (token === "}") open.pop();
      words = [];
    } else if (token === "{" && second !== "=") {
      const labels = words.slice(1).map((label) => label.replace(/^"|"$/g, ""));
      const inner: Block = { type: name, labels, attributes: new Map(), blocks: [] };
      block.blocks.push(inner);
      open.push(inner);
      words = [];
    } else if (token !== "\n") {
      depth += Number(/^[{[(]$/.test(token)) - Number(/^[}\])]$/.test(token));
      words.push(token);
    }
  }
  if (open.length !== 1 || depth !== 0) throw unreadable(file, "HCL", text.split("\n").length);
  return top;
}

export function blocksIn(block: Block | undefined, type: string): Block[] {
  return block?.blocks.filter((each) => each.type === type) ?? [];
}
