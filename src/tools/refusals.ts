// What the tools say when a file or a setting is one that Lockstep does not follow.
import { UserError } from "../errors";
import { lineAt } from "../model/migrations/sections";
import { nextToken } from "../model/sql/tokens";
import type { Problem } from "../protocol/problem";

/** `setting` completes "The tool is told ...". */
export function unfollowedSetting(label: string, setting: string, file: string): Problem {
  return {
    code: "settings",
    message: `${label} is told ${setting}, which Lockstep does not follow.`,
    cure: `Change that setting, or migrate the database with ${label} itself.`,
    location: { file, line: 1 },
  };
}

/** A file that the tool would refuse. Run all the same, it might run its way back too. */
export function malformedMigration(label: string, fault: string, file: string, line: number): UserError {
  return new UserError("model", `${label} would not run this migration: ${fault}.`, {
    cure: "Correct the file.",
    location: { file, line },
  });
}

interface UpMarker {
  readonly label: string;
  readonly pattern: RegExp;
  /** As a person would write it. */
  readonly example: string;
}

/** For a tool that wants its marker before any SQL. */
export function requireUpMarker(text: string, file: string, { label, pattern, example }: UpMarker): void {
  const marker = text.search(pattern);
  const firstSql = nextToken(text, 0)?.start ?? text.length;
  if (marker < 0) throw malformedMigration(label, `it has no line "${example}"`, file, 1);
  if (firstSql < marker)
    throw malformedMigration(label, `it has SQL before "${example}"`, file, lineAt(text, firstSql));
}
