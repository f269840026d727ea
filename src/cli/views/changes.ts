import type { Applied, RenameSuggestion, Review, ReviewedChange, Status } from "../../protocol/review";
import { counted, FORK_HINT } from "../../protocol/wording";
import { shellWord, styled, type Line, type Span } from "../text";
import { conflictLines } from "./outcome";
import { warningLines } from "./warnings";

const BRIEF_LIMIT = 20;

const SIGNS: Readonly<Record<ReviewedChange["action"], Span>> = {
  create: styled("green", "+"),
  alter: styled("yellow", "~"),
  drop: styled("red", "-"),
  rename: styled("yellow", ">"),
  restore: styled("cyan", "^"),
  migrate: styled("cyan", "*"),
};

/** The changes that count as differences. */
export function pendingOf<Change extends { readonly optional: boolean }>(changes: readonly Change[]): Change[] {
  return changes.filter(({ optional }) => !optional);
}

export function briefLines(status: Status): Line[] {
  const pending = pendingOf(status.changes);
  const more = pending.length - BRIEF_LIMIT;
  return [
    headline(status),
    ...pending.slice(0, BRIEF_LIMIT).map(({ title }) => `  ${title}`),
    ...(more > 0 ? [styled("dim", `  and ${more} more: see "lockstep status"`)] : []),
    ...remarkLines(status),
  ];
}

export function reviewLines(review: Review): Line[] {
  const selected = new Set(review.selected);
  const chosen = review.changes.filter(({ id }) => selected.has(id));
  const offered = review.changes.filter(({ id, optional }) => optional && !selected.has(id));
  const suggestions = review.suggestedRenames.filter(({ replaces }) => replaces.some((id) => selected.has(id)));
  return paragraphs([
    [headline(review)],
    chosen.flatMap(changeLines),
    section("Offered, and applied only if you name them with --only:", offered.flatMap(changeLines)),
    dependencyLines(review, review.changes),
    section("If these are renames, say so and the data stays in place:", suggestions.map(suggestionLine)),
    conflictLines(review.conflicts),
    [
      ...(chosen.length > 0 ? [review.summary] : []),
      ...warningLines(review.warnings),
      ...(review.worktrees ? [FORK_HINT] : []),
      ...remarkLines(review),
    ],
  ]);
}

/** What --only brought in and what --skip left out. */
export function dependencyLines(
  { broughtIn = [], leftOut = [] }: Partial<Review>,
  changes: Applied["applied"],
): Line[] {
  const titles = new Map(changes.map(({ id, title }) => [id, title]));
  const line = (id: string, link: string, because: string): Line => [
    `  ${titles.get(id) ?? id}, `,
    styled("dim", `${link} ${because}`),
  ];
  return paragraphs([
    section(
      "Brought in:",
      broughtIn.map(({ id, because }) => line(id, "needed by", because)),
    ),
    section(
      "Left out:",
      leftOut.map(({ id, because }) => line(id, "which needs", because)),
    ),
  ]);
}

function headline({ database, model, branch, changes, unsynced, losses }: Status): Line {
  const count = pendingOf(changes).length;
  const source = `${model}${branch ? ` on ${branch}` : ""}`;
  if (count === 0 && unsynced.length > 0)
    return [styled("yellow", "Not in sync: "), `an apply cannot bring ${database} in step with ${source}.`];
  if (count === 0 && losses)
    return [styled("yellow", "Not all taken back: "), `only the schema of ${database} is sure to match ${source}.`];
  if (count === 0) return [styled("green", "In sync: "), `${database} matches ${source}.`];
  return [styled("bold", counted(count, "change")), ` to bring ${database} in step with ${source}.`];
}

function changeLines({ action, title, id, effects, fill, warnings }: ReviewedChange): Line[] {
  const filled =
    fill && (fill.source === "none" ? "existing rows have no value" : `existing rows get ${fill.expression}`);
  const hint = fill && fill.source !== "user" ? ` (to choose: --fill ${shellWord(`${fill.column}=EXPRESSION`)})` : "";
  return [
    ["  ", SIGNS[action], ` ${title}  `, styled("dim", id)],
    ...effects.map(({ kind, text }) => ["      ", styled(kind === "shelves" ? "yellow" : "cyan", text)]),
    ...(filled ? [[`      ${filled}`, styled("dim", hint)]] : []),
    ...warningLines(warnings, "      "),
  ];
}

function suggestionLine({ from, to }: RenameSuggestion): Line {
  return ["  ", styled("cyan", `--rename ${shellWord(`${from}=${to}`)}`)];
}

export function remarkLines({
  unsynced = [],
  notCompared = [],
  notes = [],
  losses = [],
  isEmpty,
}: Partial<Status>): Line[] {
  return [
    ...unsynced.map(({ reason, cure }) => [styled("yellow", "not in sync: "), `${reason} ${cure}`]),
    ...losses.map((loss) => [styled("yellow", "not taken back: "), loss]),
    ...(losses.length > 0 ? ['Once you have seen to that, "lockstep dismiss" stops naming it.'] : []),
    ...(isEmpty ? ['The database is empty: "lockstep apply" builds it.'] : []),
    ...notCompared.map((what) => [styled("yellow", "not compared: "), what]),
    ...notes.map((note) => [styled("dim", "note: "), note]),
  ];
}

function section(heading: string, lines: readonly Line[]): Line[] {
  return lines.length > 0 ? [heading, ...lines] : [];
}

function paragraphs(parts: readonly (readonly Line[])[]): Line[] {
  return parts.filter((lines) => lines.length > 0).flatMap((lines, index) => (index > 0 ? ["", ...lines] : lines));
}
