// Parsers recurse, so a file that is nested deeply enough overflows the stack. That is the file's fault, and no bug.
import { parse, type ParseError } from "jsonc-parser";
import { UserError } from "./errors";
import type { ProblemCode } from "./protocol/problem";

/** Runs a parser of any format on `file`, along with whatever walks its result. */
export function withinDepth<T>(file: string, parseFile: () => T, code: ProblemCode = "settings"): T {
  try {
    return parseFile();
  } catch (cause) {
    if (!(cause instanceof RangeError)) throw cause;
    const location = { file, line: 1 };
    throw new UserError(code, `${file} is nested too deeply to read.`, {
      cure: "Correct or remove it.",
      location,
      cause,
    });
  }
}

/** JSON that may have comments and trailing commas. Undefined for a file with nothing in it. */
export function parseJsonc(text: string, file: string): unknown {
  const errors: ParseError[] = [];
  const value: unknown = withinDepth(file, () =>
    parse(text, errors, { allowTrailingComma: true, allowEmptyContent: true }),
  );
  const [error] = errors;
  if (!error) return value;
  // The line itself is not quoted, as it may hold a password.
  const location = { file, line: text.slice(0, error.offset).split("\n").length };
  throw new UserError("settings", `${file} is not valid JSON, so the project's settings cannot be read from it.`, {
    cure: "Correct the file.",
    location,
  });
}
