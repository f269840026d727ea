import type { Applied, ApplyResult, Conflict } from "../../protocol/review";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { counted } from "../../protocol/wording";
import { shellWord, styled, table, type Line } from "../text";
import { warningLines } from "./warnings";

const MAX_CELL_LENGTH = 40;

/** Tells how an apply, an undo or a restore ended. `lines` is the account of one that went through. */
export function report(
  context: Context,
  result: ApplyResult,
  lines: (applied: Applied) => Line[],
  hasFillOption = false,
): ExitCode {
  const { options, terminal } = context;
  if (options.json) terminal.printJson(result);
  else if (result.outcome === "undecided") terminal.print(conflictLines(result.conflicts));
  else terminal.print([...lines(result), ...result.data, ...warningLines(result.warnings)]);
  return result.outcome === "undecided" ? stopForConflicts(context, result.conflicts, hasFillOption) : EXIT.done;
}

/** `hasFillOption` says whether the command has `--fill` and `--rename`. */
export function stopForConflicts(
  { terminal }: Context,
  conflicts: readonly Conflict[] = [],
  hasFillOption = false,
): ExitCode {
  const lost = conflicts.filter(({ lostColumn }) => lostColumn);
  const fills = lost.flatMap(({ lostColumn, takesNoFill }) =>
    hasFillOption && !takesNoFill ? `--fill ${shellWord(`${lostColumn}=EXPRESSION`)}` : [],
  );
  const ofUnfillable =
    "Put the missing values back by hand, or pass --conflicts shelve to accept the default or a neutral value.";
  const ofValues = `If a column was renamed, pass --rename OLD=NEW. Otherwise give the values with ${fills.join(" ")}, or pass --conflicts shelve to accept the default or a neutral value.`;
  const ofRows = "Correct those rows, or pass --conflicts shelve to set them aside until they fit.";
  const doubts = conflicts.filter(({ isDoubt }) => isDoubt);
  const ofDoubts = "Pass --conflicts shelve to keep the branch's values in those rows, and check them afterwards.";
  const ofUnmigrated = "Pass --conflicts shelve to go on, and then make the migration's change in those rows yourself.";
  const ofSnapshots =
    "Pass --conflicts shelve to go on with what the snapshot has of those rows, and check them afterwards. Their present values return with the migration.";
  const ways = [
    ...(fills.length > 0 ? [ofValues] : []),
    ...(fills.length < lost.length ? [ofUnfillable] : []),
    ...(lost.length > 0 ? ["A row whose parent is not known is then set aside."] : []),
    ...(doubts.some(({ isUnmigrated, snapshot }) => !isUnmigrated && !snapshot) ? [ofDoubts] : []),
    ...(doubts.some(({ isUnmigrated }) => isUnmigrated) ? [ofUnmigrated] : []),
    ...(doubts.some(({ snapshot }) => snapshot) ? [ofSnapshots] : []),
    ...(conflicts.length === 0 || lost.length + doubts.length < conflicts.length ? [ofRows] : []),
  ];
  terminal.warn([`Nothing was changed. ${ways.join(" ")}`]);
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

export function cellOf(value: string | null): string {
  const characters = [...(value ?? "NULL")];
  return characters.length > MAX_CELL_LENGTH
    ? `${characters.slice(0, MAX_CELL_LENGTH - 3).join("")}...`
    : characters.join("");
}
