import { UserError } from "../errors";
import type { ObjectId } from "../schema/kind";
import { kindOf, type SchemaObject } from "../schema/schema";
import type { Actions } from "./actions";
import { graphOf, type Edge, type Node } from "./graph";

/** The nodes in an order that PostgreSQL accepts. Breaking a cycle may change the actions. */
export function orderOf(actions: Actions): Node[] {
  const stubbed = new Set<ObjectId>();
  for (;;) {
    const { sorted, cycles } = sort(graphOf(actions, stubbed));
    if (cycles.length === 0) return sorted;
    const broken = cycles.filter((cycle) => breakCycle(cycle, actions, stubbed));
    if (broken.length > 0) continue;
    const names = new Set(cycles[0]?.map((edge) => edge.node.host.name));
    throw new UserError(
      "cannot-apply",
      `These objects need each other in a way that no order of statements resolves: ${[...names].join(", ")}.`,
      {
        cure: "Make that change by hand, or ignore those objects in lockstep.json.",
      },
    );
  }
}

/** Depth first, without recursion: a chain of views can be longer than the call stack. */
function sort(nodes: readonly Node[]): { sorted: Node[]; cycles: Edge[][] } {
  const sorted: Node[] = [];
  const cycles: Edge[][] = [];
  const state = new Map<Node, "open" | "done">();
  for (const root of nodes) {
    const path: { edge: Edge; next: number }[] = [];
    const enter = (edge: Edge): void => {
      const seen = state.get(edge.node);
      if (seen === "open") {
        const start = path.findIndex((step) => step.edge.node === edge.node);
        cycles.push([...path.slice(start + 1).map((step) => step.edge), edge]);
      } else if (!seen) {
        state.set(edge.node, "open");
        path.push({ edge, next: 0 });
      }
    };
    enter({ node: root, between: [root.host.id, root.host.id] });
    for (let step = path.at(-1); step; step = path.at(-1)) {
      const edge = step.edge.node.waitsFor[step.next++];
      if (edge) enter(edge);
      else {
        state.set(step.edge.node, "done");
        sorted.push(step.edge.node);
        path.pop();
      }
    }
  }
  return { sorted, cycles };
}

/** Tries the cheapest fallback first: a statement of its own for a part, then a rebuild for an alter, then a stand-in. */
function breakCycle(cycle: readonly Edge[], actions: Actions, stubbed: Set<ObjectId>): boolean {
  const involved = new Set(cycle.flatMap((edge) => edge.between));
  const guests = cycle.flatMap(({ node }) => node.guests).filter((guest) => involved.has(guest.id));
  const separable = guests.filter((guest) => !actions.separated.has(guest.id) && isSeparable(guest, actions));
  for (const guest of separable) actions.separated.add(guest.id);
  if (separable.length > 0) return true;

  const hosts = cycle.map(({ node }) => node.host);
  const altered = hosts.filter((host) => actions.all.get(host.id) === "alter");
  const cheapest = altered.find((host) => host.kind !== "column" && host.kind !== "table") ?? altered[0];
  if (cheapest) actions.rebuild([cheapest.id]);
  if (cheapest) return true;

  const standIn = hosts.find((host) => kindOf(host).stub && !stubbed.has(host.id));
  if (standIn) stubbed.add(standIn.id);
  return standIn !== undefined;
}

function isSeparable(guest: SchemaObject, actions: Actions): boolean {
  return kindOf(guest).inline?.(guest, actions) !== "always";
}
