import { nameOf, tokensOf } from "../sql/tokens";
import { bodyOf, tagOf } from "../sql/tree";
import { isMissingObject, problemOf, type Failure } from "./failure";
import { withForeignKeysApart } from "./foreign-keys";
import type { Runner } from "./runner";
import { keyOf, type Step } from "./steps";

type Failures = Map<Step, Failure>;

/**
 * Runs the steps as written, and those that fail again once others have run. So a script that psql loads gives what
 * psql gives, and one whose statements are out of order loads too.
 */
export async function runInAnyOrder(runner: Runner, steps: readonly Step[]): Promise<void> {
  let waiting = steps;
  let order = steps;
  let isLoosened = false;
  while (waiting.length > 0) {
    let left = await pass(runner, order, waiting, "in turn");
    const isStuck = (): boolean => left.size === waiting.length;
    if (isStuck() && [...left.values()].includes(undefined)) left = await pass(runner, order, waiting, "all");
    if (isStuck()) {
      const failures: Failures = new Map(waiting.flatMap((step) => entryOf(step, left.get(step))));
      if (isLoosened) throw problemOf(rootCause(failures));
      [waiting, isLoosened] = [loosen(failures), true];
    } else {
      waiting = waiting.filter((step) => left.has(step));
    }
    order = creatorsFirst(waiting);
  }
}

function entryOf(step: Step, failure: Failure | undefined): [Step, Failure][] {
  return failure ? [[step, failure]] : [];
}

/** Returns the steps that are still to run, with the failure of each that was tried. */
async function pass(
  runner: Runner,
  order: readonly Step[],
  written: readonly Step[],
  tries: "in turn" | "all",
): Promise<Map<Step, Failure | undefined>> {
  const left = new Map<Step, Failure | undefined>();
  const rank = new Map(written.map((step, index) => [step, index]));
  const leftByKey = new Map<string | undefined, Step[]>();
  const leave = (step: Step, failure?: Failure): void => {
    left.set(step, failure);
    leftByKey.set(keyOf(step), [...(leftByKey.get(keyOf(step)) ?? []), step]);
  };
  // A later statement on the same object may succeed and still mean something else when it comes first.
  const isOutOfTurn = (step: Step): boolean => {
    const rivals = appliesToAll(step) ? [...left.keys()] : keyOf(step) ? (leftByKey.get(keyOf(step)) ?? []) : [];
    return rivals.some((rival) => (rank.get(rival) ?? 0) < (rank.get(step) ?? 0) && mustFollow(step, rival));
  };
  await runner.run(order, {
    holds: (step) => tries === "in turn" && left.size > 0 && isOutOfTurn(step),
    onHeld: leave,
    onFailure(step, failure) {
      if (failure.error.code === "42601") throw problemOf(failure);
      if (!(step.clears && isMissingObject(failure))) leave(step, failure);
    },
  });
  return left;
}

function appliesToAll({ statement }: Step): boolean {
  return bodyOf(statement.tree, "GrantStmt")?.targtype === "ACL_TARGET_ALL_IN_SCHEMA";
}

function mustFollow(step: Step, earlier: Step): boolean {
  return step.subject?.action !== "create" || earlier.subject?.action !== "change";
}

/** Moves each statement that creates something ahead of the first that names it, which saves passes. */
function creatorsFirst(steps: readonly Step[]): Step[] {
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
      stack.push(
        ...namesIn(step)
          .flatMap((name) => creators.get(name) ?? [])
          .filter((other) => !seen.has(other)),
      );
    }
  }
  return [...ordered];
}

function creatorsAmong(steps: readonly Step[]): Map<string | undefined, Step> {
  const creators = steps.filter(({ subject }) => subject?.action === "create").reverse();
  return new Map(creators.map((step) => [keyOf(step), step]));
}

function namesIn({ statement }: Step): string[] {
  const names = tokensOf(statement.text).flatMap((token) => nameOf(token) ?? token.text.match(/\w+/g) ?? []);
  return [...new Set(names)];
}

/** Breaks the circles that no order resolves: tables that refer to each other, a function and the table that uses it. */
function loosen(failures: Failures): Step[] {
  const creators = creatorsAmong([...failures.keys()]);
  return [...failures].flatMap(([step, failure]) => {
    if (!waitsForAnother(step, failure, creators)) return [step];
    const { statement, settings } = step;
    if (tagOf(statement.tree) !== "CreateFunctionStmt") return withForeignKeysApart(step);
    return [{ ...step, settings: [...settings, { ...statement, text: "SET check_function_bodies = off" }] }];
  });
}

function waitsForAnother(step: Step, failure: Failure, creators: ReadonlyMap<string | undefined, Step>): boolean {
  const names = failure.error.message.match(/"[^"]*"|[\w.]+(?=\(| does not)/g) ?? [];
  const blockers = names.map((name) => creators.get(name.replaceAll('"', "").split(".").at(-1)));
  return isMissingObject(failure) && blockers.some((blocker) => blocker !== undefined && blocker !== step);
}

/** The first failure that does not merely follow from another. */
function rootCause(failures: Failures): Failure {
  const creators = creatorsAmong([...failures.keys()]);
  const causes = [...failures].filter(([step, failure]) => !waitsForAnother(step, failure, creators));
  const [, failure] =
    causes.find(([{ subject }]) => subject?.action === "create") ?? causes[0] ?? [...failures][0] ?? [];
  if (!failure) throw new Error("A load is stuck, but no statement failed.");
  return failure;
}
