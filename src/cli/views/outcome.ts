import type { Applied, ApplyResult, Conflict } from "../../protocol/review";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { counted } from "../../protocol/wording";
import { styled, table, type Line } from "../text";

const MAX_CELL_LENGTH = 40;

/** Tells how an apply, an undo or a restore ended. `lines` is the account of one that went through. */
export function report(context: Context, result: ApplyResult, lines: (applied: Applied) => Line[]): ExitCode {
  const { options, terminal } = context;
  if (options.json) terminal.printJson(result);
  else if (result.outcome === "undecided") terminal.print(conflictLines(result.conflicts));
  else terminal.print([...lines(result), ...result.data, ...warningLines(result.warnings)]);
  return result.outcome === "undecided" ? stopForConflicts(context) : EXIT.done;
}

export function stopForConflicts({ terminal }: Context): ExitCode {
  terminal.warn(["Nothing was changed. Mend those rows, or pass --conflicts shelve to set them aside until they fit."]);
  return EXIT.undecided;
}

export function conflictLines(conflicts: readonly Conflict[]): Line[] {
  return conflicts.flatMap(({ table: name, reason, rows, sample }) => [
    [styled("red", "conflict: "), `${counted(rows, "row")} of ${name}: ${reason}`],
    ...(sample.rows.length > 0
      ? table(
          sample.columns,
          sample.rows.map((row) => row.map(cellOf)),
          "    ",
        )
      : []),
    ...(rows > sample.rows.length && sample.rows.length > 0
      ? [styled("dim", `    and ${counted(rows - sample.rows.length, "more row")}`)]
      : []),
  ]);
}

export function warningLines(warnings: readonly string[], indent = ""): Line[] {
  return warnings.map((warning) => [indent, styled("yellow", "warning: "), warning]);
}

export function cellOf(value: string | null): string {
  const characters = [...(value ?? "NULL")];
  return characters.length > MAX_CELL_LENGTH
    ? `${characters.slice(0, MAX_CELL_LENGTH - 3).join("")}...`
    : characters.join("");
}
