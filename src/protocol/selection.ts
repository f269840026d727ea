// Which changes an apply takes. The review's page, the notification and apply-by-itself all go by this.
import type { ReviewedChange } from "./review";

export interface Verdict {
  readonly state: "selected" | "unselected" | "dismissed";
  /** The change that this one followed, where the user did not pick it. */
  readonly because?: string;
}

type Identified = Pick<ReviewedChange, "id" | "digest">;

/** By change id. */
export type Picks = ReadonlyMap<string, Verdict>;

/** The changes of one review, and what needs what. */
export class ChangeGraph {
  readonly byId: ReadonlyMap<string, ReviewedChange>;
  private readonly neededBy = new Map<string, string[]>();

  constructor(readonly changes: readonly ReviewedChange[]) {
    this.byId = new Map(changes.map((change) => [change.id, change]));
    for (const { id } of changes) this.neededBy.set(id, []);
    for (const { id, needs } of changes) for (const need of needs) this.neededBy.get(need)?.push(id);
  }

  /** All that `ids` need, near or far, each with the change that needs it. */
  needsOf(ids: readonly string[]): Map<string, string> {
    return reach(ids, (id) => this.byId.get(id)?.needs);
  }

  /** All that needs `ids`, near or far, each with the change that it needs. */
  dependentsOf(ids: readonly string[]): Map<string, string> {
    return reach(ids, (id) => this.neededBy.get(id));
  }
}

function reach(start: readonly string[], next: (id: string) => readonly string[] | undefined): Map<string, string> {
  const seen = new Set(start);
  const reached = new Map<string, string>();
  // A Set's iterator also visits what is added on the way.
  for (const from of seen) {
    for (const id of next(from) ?? []) {
      if (!seen.has(id)) reached.set(id, from);
      seen.add(id);
    }
  }
  return reached;
}

export function idsIn(picks: Picks, state: Verdict["state"]): string[] {
  return [...picks].filter(([, pick]) => pick.state === state).map(([id]) => id);
}

/** The state of every change: the user's picks, the defaults, and what follows from both. */
export function resolve(graph: ChangeGraph, picks: Picks): Picks {
  const resolved = new Map<string, Verdict>();
  for (const { id, optional, untracked, shared } of graph.changes) {
    resolved.set(id, picks.get(id) ?? { state: optional || untracked || shared ? "unselected" : "selected" });
  }
  // Only the user removes what is not this worktree's alone, also where another change needs that.
  const undecided = graph.changes.flatMap(({ id, untracked, shared }) =>
    (untracked || shared) && !picks.has(id) ? id : [],
  );
  const refused = [...idsIn(picks, "unselected"), ...idsIn(picks, "dismissed"), ...undecided];
  for (const [id, because] of graph.dependentsOf(refused)) resolved.set(id, { state: "unselected", because });
  for (const [id, because] of graph.needsOf(idsIn(resolved, "selected"))) {
    if (resolved.get(id)?.state === "unselected") resolved.set(id, { state: "selected", because });
  }
  return resolved;
}

/** Puts `ids` into `state`, and takes along what has to follow. */
export function pick(graph: ChangeGraph, picks: Picks, ids: readonly string[], state: Verdict["state"]): Picks {
  const next = new Map(picks);
  if (state === "selected") {
    const before = resolve(graph, picks);
    const brought = [...graph.needsOf(ids)].filter(([id]) => before.get(id)?.state !== "selected");
    // Bringing in a table for one index must not also bring back its other indexes.
    for (const id of graph.dependentsOf(brought.map(([id]) => id)).keys()) {
      if (before.get(id)?.state === "unselected") next.set(id, { state: "unselected" });
    }
    // What was dismissed along with a change comes back with it.
    const chosen = new Set(ids);
    for (const id of graph.dependentsOf(ids).keys()) {
      const { state, because = "" } = picks.get(id) ?? {};
      if (state !== "dismissed" || !chosen.has(because)) continue;
      next.delete(id);
      chosen.add(id);
    }
    for (const [id, because] of brought) next.set(id, { state, because });
  } else if (state === "dismissed") {
    for (const [id, because] of graph.dependentsOf(ids)) next.set(id, { state, because });
  }
  for (const id of ids) next.set(id, { state });
  return next;
}

/** The picks that still apply among newer changes. None covers a change that has itself changed. */
export function carryOver(picks: Picks, from: readonly Identified[], to: readonly Identified[]): Picks {
  const [earlier, now] = [from, to].map((changes) => new Map(changes.map(({ id, digest }) => [id, digest])));
  return new Map([...picks].filter(([id]) => now?.has(id) && now.get(id) === earlier?.get(id)));
}
