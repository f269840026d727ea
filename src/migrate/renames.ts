// The renames that a to-do list comes to, so that the review shows them as renames.
import { reversed } from "../plan/renames";
import type { Rename } from "../protocol/review";
import type { ObjectIndex } from "../schema/object-index";
import { renamed, splitName } from "./journal/made";
import { homesAmong, shapingOf } from "./static-events";
import type { Applied, Migration } from "./todo/inputs";
import type { Todo } from "./todo/list";

/** `from` is in the database's names, and `to` in the target's. */
export function renamesOf(
  todo: Todo<Applied, Migration>,
  { live, target, home }: { live: ObjectIndex; target: ObjectIndex; home: string },
): Rename[] {
  const summaries = [...todo.takeBack.flatMap(({ summary }) => summary ?? []), ...todo.run];
  if (!summaries.some(({ effects }) => effects.some(({ does }) => does === "rename"))) return [];
  const names = [live, target].flatMap((side) =>
    [...side.ofKind("table"), ...side.ofKind("enum")].map(({ name }) => name),
  );
  const homes = homesAmong([...new Set(names)], home);
  const steps = [
    ...todo.takeBack.flatMap(({ summary }) => (summary ? reversed(shapingOf(summary, homes).renames).reverse() : [])),
    ...todo.run.flatMap((summary) => shapingOf(summary, homes).renames),
  ];
  const moved = [...live.ofKind("table"), ...live.ofKind("column")].flatMap(({ kind, name }): Rename[] => {
    const to = steps.reduce((now, step) => renamed(now, [step]), name);
    const isRenamed = kind === "table" ? to !== name : splitName(to)[1] !== splitName(name)[1];
    return isRenamed ? [{ kind, from: name, to }] : [];
  });
  return [...moved, ...steps.filter(({ kind }) => kind === "label")];
}
