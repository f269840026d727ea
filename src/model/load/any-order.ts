import { bodyOf, tagOf } from "../sql/tree";
import { problemOf, isMissingObject, type Failure } from "./failure";
import { withForeignKeysApart } from "./foreign-keys";
import type { Runner } from "./runner";
import { keyOf, type Step } from "./steps";
import { blockersOf, creatorsFirst, type Waiting } from "./waiting";

const SYNTAX_ERROR = "42601";

/**
 * Runs the steps as written, and those that fail again once others have run. So a script that psql loads gives what
 * psql gives, and one whose statements are out of order loads too.
 */
export async function runInAnyOrder(runner: Runner, steps: readonly Step[]): Promise<void> {
  let waiting = await pass(runner, steps, untried(steps), "in turn");
  let isSplit = false;
  while (waiting.size > 0) {
    const order = creatorsFirst([...waiting.keys()]);
    let left = await pass(runner, order, waiting, "in turn");
    if (left.size === waiting.size && [...left.values()].includes(undefined))
      left = await pass(runner, order, left, "all");
    const isStuck = left.size === waiting.size;
    if (isStuck && isSplit) throw problemOf(rootCause(left));
    waiting = isStuck ? withCirclesSplit(left) : left;
    isSplit ||= isStuck;
  }
}

function untried(steps: readonly Step[]): Waiting {
  return new Map(steps.map((step) => [step, undefined]));
}

/** Tries the waiting steps in the given order, and returns those that still wait. */
async function pass(
  runner: Runner,
  order: readonly Step[],
  waiting: Waiting,
  tries: "in turn" | "all",
): Promise<Waiting> {
  const left = new Map<Step, Failure | undefined>();
  const rank = new Map([...waiting.keys()].map((step, index) => [step, index]));
  const leftByKey = new Map<string | undefined, Step[]>();
  const leave = (step: Step, failure: Failure | undefined): void => {
    left.set(step, failure);
    leftByKey.set(keyOf(step), [...(leftByKey.get(keyOf(step)) ?? []), step]);
  };
  const blockers = blockersOf(waiting);
  const isBlocked = (step: Step): boolean => blockers.get(step)?.every((blocker) => left.has(blocker)) ?? false;
  // A later statement on the same object may succeed and still mean something else when it comes first.
  const isOutOfTurn = (step: Step): boolean => {
    const rivals = appliesToAll(step) ? [...left.keys()] : keyOf(step) ? (leftByKey.get(keyOf(step)) ?? []) : [];
    return rivals.some((rival) => (rank.get(rival) ?? 0) < (rank.get(step) ?? 0) && mustFollow(step, rival));
  };
  await runner.run(order, {
    holds: (step) => left.size > 0 && (isBlocked(step) || (tries === "in turn" && isOutOfTurn(step))),
    onHeld: (step) => leave(step, isBlocked(step) ? waiting.get(step) : undefined),
    onFailure(step, failure) {
      if (failure.error.code === SYNTAX_ERROR) throw problemOf(failure);
      if (!(step.clears && isMissingObject(failure))) leave(step, failure);
    },
  });
  return new Map([...waiting.keys()].filter((step) => left.has(step)).map((step) => [step, left.get(step)]));
}

function appliesToAll({ statement }: Step): boolean {
  return bodyOf(statement.tree, "GrantStmt")?.targtype === "ACL_TARGET_ALL_IN_SCHEMA";
}

function mustFollow(step: Step, earlier: Step): boolean {
  return step.subject?.action !== "create" || earlier.subject?.action !== "change";
}

/** Breaks the circles that no order resolves: tables that refer to each other, a function and the table that uses it. */
function withCirclesSplit(waiting: Waiting): Waiting {
  const blockers = blockersOf(waiting);
  const inCircle = (step: Step): boolean => {
    const reached = new Set(blockers.get(step));
    for (const other of reached) for (const next of blockers.get(other) ?? []) reached.add(next);
    return reached.has(step);
  };
  const hasCircle = [...blockers.keys()].some(inCircle);
  return new Map(
    [...waiting].flatMap(([step, failure]) =>
      hasCircle && blockers.has(step) ? [...untried(split(step))] : [[step, failure]],
    ),
  );
}

function split(step: Step): Step[] {
  const { statement, settings } = step;
  if (tagOf(statement.tree) !== "CreateFunctionStmt") return withForeignKeysApart(step);
  return [{ ...step, settings: [...settings, { ...statement, text: "SET check_function_bodies = off" }] }];
}

/** The first failure that does not merely follow from another. */
function rootCause(waiting: Waiting): Failure {
  const blockers = blockersOf(waiting);
  const causes = [...waiting].filter(([step]) => !blockers.has(step));
  const [, failure] =
    causes.find(([{ subject }]) => subject?.action === "create") ?? causes[0] ?? [...waiting][0] ?? [];
  if (!failure) throw new Error("A load is stuck, but no statement failed.");
  return failure;
}
