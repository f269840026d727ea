import { UserError } from "../../errors";
import type { SqlText } from "./statement";

/** Throws at the first of git's conflict markers. They count inside a function body too, where they might load. */
export function refuseConflictMarkers({ text, file, line = 1 }: SqlText): void {
  const start = /^<{7}( |$)/m.exec(text)?.index ?? /^>{7} \S/m.exec(text)?.index;
  if (start === undefined) return;
  throw new UserError("model", "The file has git conflict markers.", {
    cure: "Resolve the merge conflict and save the file.",
    location: { file, line: line + text.slice(0, start).split("\n").length - 1, column: 1 },
  });
}
