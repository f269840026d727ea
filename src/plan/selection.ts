import { inTerminal } from "../audience";
import { UserError } from "../errors";
import type { Choices, Review } from "../protocol/review";
import { ObjectIndex } from "../schema/object-index";
import type { Change } from "./changes";

interface Selectable {
  readonly id: string;
  readonly needs: readonly string[];
  readonly optional: boolean;
}

export interface Selection extends Pick<Review, "broughtIn" | "leftOut"> {
  readonly selected: ReadonlySet<string>;
}

/** Choosing a change brings in what it needs. Leaving one out leaves out what needs it, and that wins. */
export function select(changes: readonly Selectable[], { only, skip = [] }: Pick<Choices, "only" | "skip">): Selection {
  const byId = new Map(changes.map((change) => [change.id, change]));
  const unknown = [...(only ?? []), ...skip].find((id) => !byId.has(id));
  if (unknown !== undefined) {
    throw new UserError("usage", `No pending change has the id "${unknown}".`, {
      cure: inTerminal("`lockstep status` lists the ids.", "Compare again."),
    });
  }
  const neededBy = new Map<string, string[]>();
  for (const { id, needs } of changes)
    for (const need of needs) neededBy.set(need, [...(neededBy.get(need) ?? []), id]);

  const wanted = only ?? changes.filter((change) => !change.optional).map(({ id }) => id);
  const excluded = follow(skip, (id) => neededBy.get(id) ?? []);
  const included = follow(
    wanted.filter((id) => !excluded.has(id)),
    (id) => byId.get(id)?.needs ?? [],
  );
  const followers = (reasons: Reasons): Review["broughtIn"] =>
    [...reasons].flatMap(([id, because]) => (because === undefined ? [] : { id, because }));
  const asked = new Set(wanted);
  return {
    selected: new Set(included.keys()),
    broughtIn: followers(included),
    leftOut: followers(excluded).filter(({ id }) => asked.has(id)),
  };
}

/** Each id that was reached, with the one that led to it. */
type Reasons = Map<string, string | undefined>;

function follow(start: readonly string[], next: (id: string) => readonly string[]): Reasons {
  const reached: Reasons = new Map(start.map((id) => [id, undefined]));
  for (const id of reached.keys()) for (const other of next(id)) if (!reached.has(other)) reached.set(other, id);
  return reached;
}

/** The goal with the given changes taken back out: the schema that applying only the others leads to. */
export function without(left: readonly Change[], live: ObjectIndex, goal: ObjectIndex): ObjectIndex {
  if (left.length === 0) return goal;
  const objects = new Map(goal.all.map((object) => [object.id, object]));
  for (const { id } of left.flatMap((change) => change.members)) {
    const current = live.get(id);
    if (current) objects.set(id, current);
    else objects.delete(id);
  }
  return new ObjectIndex([...objects.values()]);
}
