// Plays a story, and reports the shortest one that fast-check finds to fail.
import fc from "fast-check";
import { closeWorkspaces } from "../../engine/support";
import { EDITS } from "./edits";
import { GIT_MOVES } from "./git-moves";
import { Fault } from "./referees";
import type { Move, Story } from "./stories";
import type { Tool } from "./tools";
import { Week } from "./week";

/** How many shorter stories are tried after a failure. */
const SHRINKS = Number(process.env.LOCKSTEP_TEST_SHRINKS ?? 25);

const make = (week: Week, move: Move): Promise<boolean> =>
  "way" in move ? GIT_MOVES[move.kind](week, move) : EDITS[move.kind](week, move);

async function play(tool: Tool, story: Story): Promise<void> {
  const week = new Week(await tool.open(), tool, story.titles);
  const made: Move[] = [];
  try {
    await week.begin();
    for (const move of story.moves) {
      made.push(move);
      if (!(await make(week, move))) made.pop();
    }
  } catch (error) {
    story.made = made;
    const verdict = error instanceof Fault ? error.message : (error as Error).stack;
    throw new Error(["", ...week.diary, "", verdict].join("\n"), { cause: error });
  } finally {
    await closeWorkspaces();
  }
}

export async function checkStory(tool: Tool, stories: fc.Arbitrary<Story>, seed: number): Promise<void> {
  const property = fc.asyncProperty(fc.limitShrink(stories, SHRINKS), (story) => play(tool, story));
  const { failed, errorInstance } = await fc.check(property, { seed, numRuns: 1 });
  if (failed) throw new Error((errorInstance as Error).message);
}
