// Which statement waits for which, as far as names tell. It saves tries; only PostgreSQL decides what loads.
import { namesInError } from "../../postgres/error-names";
import { namesIn } from "../sql/tokens";
import { isMissingObject, type Failure } from "./failure";
import { keyOf, type Step } from "./steps";

/** Steps in the order in which they were written, each with its last failure unless it was not tried. */
export type Waiting = ReadonlyMap<Step, Failure | undefined>;

/** For each step that lacks an object, the other waiting steps that create one of that name, if there are any. */
export function blockersOf(waiting: Waiting): Map<Step, Step[]> {
  const creators = creatorsAmong([...waiting.keys()]);
  const blockers = new Map<Step, Step[]>();
  for (const [step, failure] of waiting) {
    // A missing column's message names its table, which is there.
    if (!failure || !isMissingObject(failure) || failure.error.code === "42703") continue;
    const name = namesInError(failure.error)[0]?.at(-1) ?? "";
    const others = creators.get(name)?.filter((creator) => creator !== step) ?? [];
    if (others.length > 0) blockers.set(step, others);
  }
  return blockers;
}

/** Moves each statement that creates something ahead of the first that names it. */
export function creatorsFirst(steps: readonly Step[]): Step[] {
  const creators = creatorsAmong(steps);
  const ordered = new Set<Step>();
  const seen = new Set<Step>();
  const stack = steps.toReversed();
  for (let step = stack.at(-1); step; step = stack.at(-1)) {
    if (seen.has(step)) {
      ordered.add(step);
      stack.pop();
    } else {
      seen.add(step);
      const needed = [...namesIn(step.statement.text)].flatMap((name) => creators.get(name)?.[0] ?? []);
      stack.push(...needed.filter((other) => !seen.has(other)));
    }
  }
  return [...ordered];
}

function creatorsAmong(steps: readonly Step[]): Map<string | undefined, Step[]> {
  const creators = new Map<string | undefined, Step[]>();
  for (const step of steps.filter(({ subject }) => subject?.action === "create")) {
    creators.set(keyOf(step), [...(creators.get(keyOf(step)) ?? []), step]);
  }
  return creators;
}
