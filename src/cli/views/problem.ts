import { relative } from "node:path";
import { inspect } from "node:util";
import { withLoginsMasked } from "../../protocol/logins";
import type { Problem, SourceLocation } from "../../protocol/problem";
import { withSecretsMasked } from "../../secrets";
import { styled, type Line } from "../text";

export function problemLines({ message, cure, location }: Problem): Line[] {
  const [first = "", ...rest] = linesOf(message);
  return [
    [styled("red", "error: "), location ? `${placeOf(location)}: ` : "", first],
    ...rest.map((line) => `  ${line}`),
    ...(cure ? linesOf(cure) : []),
  ];
}

export function bugLines(error: unknown, version: string): Line[] {
  return [
    [styled("red", "bug: "), "This is a bug in Lockstep, not a mistake of yours. Please report it with these lines."],
    styled("dim", `Lockstep ${version}, Node ${process.version}, ${process.platform}`),
    ...traceOf(error).map((line) => styled("dim", line)),
  ];
}

/** Only stacks: an error's other properties may hold a connection's settings. */
function traceOf(error: unknown): string[] {
  if (!(error instanceof Error)) return linesOf(withSecretsMasked(inspect(error)));
  return [
    ...linesOf(withSecretsMasked(error.stack ?? error.message)),
    ...(error.cause ? ["Caused by:", ...traceOf(error.cause)] : []),
  ];
}

function placeOf({ file, line, column }: SourceLocation): string {
  const near = relative(process.cwd(), file);
  return [near.length < file.length ? near : file, line, ...(column ? [column] : [])].join(":");
}

function linesOf(text: string): string[] {
  return withLoginsMasked(text).replaceAll("\t", "  ").split(/\r?\n/);
}
