// A file that belongs to no tool that Lockstep knows may still hold the way back, which must never run forward.
import { UserError } from "../../errors";
import { nameOf, nextToken } from "../sql/tokens";
import { lineAt } from "./sections";

const UP_WORDS = "up ups do deploy upgrade forward forwards apply".split(" ");
const UNDO_WORDS = "down downs undo rollback revert reverse downgrade backward backwards".split(" ");
const FILLERS = "begin start of the migration migrations migrate section script step sql statements changes".split(" ");
const SHORT_COMMENT = /^[ \t]*(?:--|\/?\*).{1,200}$/gm;
/** As in `-- +tool down` and `-- tool:down`. */
const TOOL_PREFIX = /^[-/* \t]*(?:[+@#!]\w[\w-]*[ \t]+(?=\w)|\w[\w-]*:(?=\w))/;
const COMMENTED_SQL = /\b(?:drop|alter|delete|update|create|insert|revoke|grant)\b[^;]{0,2000};/i;
/** These change nothing, and stand around either direction. */
const FRAMING = new Set(["begin", "start", "commit", "end", "set", "reset"]);
const REMOVING = new Set(["drop", "alter", "delete", "truncate", "revoke"]);

type Landmark =
  { readonly kind: "up" | "undo"; readonly offset: number } | { readonly kind: "statement"; readonly verb: string };

/**
 * Refuses SQL under a heading such as `-- ==== DOWN ====`. In a description of a schema, "Undo" may well head the tables
 * of that feature, so there it counts only above a statement that removes something.
 */
export function refuseUndoSection(text: string, file: string, content: "migration" | "schema"): void {
  // Most files have no such line anywhere, and need not be split into statements.
  if (!text.match(SHORT_COMMENT)?.some((line) => headingOf(line) === "undo")) return;
  const landmarks = landmarksOf(text);
  const firstStatement = landmarks.findIndex(({ kind }) => kind === "statement");
  const lastUp = landmarks.findLastIndex(({ kind }) => kind === "up");
  for (const [index, heading] of landmarks.entries()) {
    const next = landmarks[index + 1];
    if (heading.kind !== "undo" || next?.kind !== "statement") continue;
    // A heading above the whole of a file is the title of a migration that reverts an earlier one.
    const isSection =
      content === "schema"
        ? firstStatement < index && REMOVING.has(next.verb)
        : firstStatement < index || lastUp > index;
    if (!isSection) continue;
    throw new UserError("settings", "What follows this comment looks like the way back, which must not run forward.", {
      cure: "If it is, move it to a file of the same name that ends in .down.sql. If it is not, reword the comment.",
      location: { file, line: lineAt(text, heading.offset) },
    });
  }
}

/** The statements of `text`, and the headings between them. A comment inside a statement is no heading. */
function landmarksOf(text: string): Landmark[] {
  const landmarks: Landmark[] = [];
  let isInStatement = false;
  let from = 0;
  for (let token = nextToken(text, 0); token; token = nextToken(text, from)) {
    const verb = nameOf(token) ?? "";
    if (!isInStatement) for (const heading of headingsIn(text.slice(from, token.start), from)) landmarks.push(heading);
    if (!isInStatement && token.text !== ";" && !FRAMING.has(verb)) landmarks.push({ kind: "statement", verb });
    isInStatement = token.text !== ";";
    from = token.end;
  }
  return landmarks;
}

function headingsIn(comments: string, start: number): Landmark[] {
  return [...comments.matchAll(SHORT_COMMENT)].flatMap(({ 0: line, index }): Landmark[] => {
    const kind = headingOf(line);
    // Many people note the way back in comments, for a reader.
    const isNote = kind === "undo" && COMMENTED_SQL.test(comments.slice(index));
    return kind && !isNote ? [{ kind, offset: start + index }] : [];
  });
}

function headingOf(line: string): "up" | "undo" | undefined {
  return directionOf(line) ?? directionOf(line.replace(TOOL_PREFIX, ""));
}

function directionOf(line: string): "up" | "undo" | undefined {
  const words = line.toLowerCase().match(/[\p{L}\d]+/gu) ?? [];
  const meant = words.filter((word) => !FILLERS.includes(word));
  if (meant.length === 0) return undefined;
  if (meant.every((word) => UNDO_WORDS.includes(word))) return "undo";
  return meant.every((word) => UP_WORDS.includes(word)) ? "up" : undefined;
}
