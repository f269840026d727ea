// Random stories, and the shorter ones that fast-check tries when one fails.
import fc from "fast-check";
import { RECIPES } from "./changes";
import type { Edit } from "./edits";
import { GIT_MOVES, type GitMove } from "./git-moves";
import { FIELDS } from "./schema";

export type Move = Edit | GitMove;

export interface Story {
  /** The changes that its migrations may have. */
  titles: string[];
  moves: Move[];
  /** Set by a play that failed: the moves that were made, up to the fault. */
  made?: Move[];
}

/** A story keeps to a few changes and to their fields, so that its edits and its migrations meet. */
const CAST_SIZE = 5;

function editsAmong(titles: string[]): fc.Arbitrary<Edit[]> {
  const fields = titles.flatMap((title) => {
    const { reads, writes, renames } = RECIPES[title];
    return [reads, writes, renames].filter((field) => field !== undefined);
  });
  const edit = fc.record<Edit>({
    kind: fc.constantFrom("update", "update", "update", "insert", "insert", "delete"),
    field: fc.oneof(
      { weight: 5, arbitrary: fc.constantFrom("label", ...fields) },
      { weight: 1, arbitrary: fc.constantFrom(...Object.keys(FIELDS)) },
    ),
    choice: fc.nat(59),
    isEmpty: fc.constantFrom(false, false, true),
  });
  return fc.array(edit, { maxLength: 3 });
}

/** The stories end on each of these in turn, so that a few seeds are enough to meet all. */
const ENDINGS: GitMove["kind"][] = ["renumber", "reformat", "squash", "amend", "rebase", "squashMerge", "revert"];

function movesAmong(titles: string[], length: number, seed: number): fc.Arbitrary<Move[]> {
  const edits = editsAmong(titles);
  const episode = (...kinds: GitMove["kind"][]) => {
    const move = fc.record<GitMove>({
      kind: fc.constantFrom(...kinds),
      titles: fc.shuffledSubarray(titles, { minLength: 2, maxLength: 3 }),
      choice: fc.nat(59),
      way: fc.constantFrom("sync", "sync", "sync", "tool", "tool", "undo"),
      meanwhile: edits,
    });
    return fc.tuple(move, edits).map(([first, rest]): Move[] => [first, ...rest]);
  };
  const kinds = Object.keys(GIT_MOVES) as GitMove["kind"][];
  const later = episode(...kinds, "switch", "visit", "visit", "correctFactor");
  const middle = Array.from({ length: length - 2 }, () => later);
  return fc.tuple(episode("branch"), ...middle, episode(ENDINGS[seed % ENDINGS.length])).map((all) => all.flat());
}

/** The same move with one thing less to it. */
function* plainer(move: Move): Generator<Move> {
  if (!("way" in move)) return;
  if (move.way !== "sync") yield { ...move, way: "sync" };
  if (move.kind === "branch" && move.titles.length > 1)
    for (const at of move.titles.keys()) yield { ...move, titles: move.titles.toSpliced(at, 1) };
  if (["visit", "bisect", "stash"].includes(move.kind))
    for (const at of move.meanwhile.keys()) yield { ...move, meanwhile: move.meanwhile.toSpliced(at, 1) };
}

/**
 * A try takes seconds, and fast-check's own arrays would spend most tries on smaller numbers and on moves after the
 * fault. This goes once through the moves that were made, from the last to the first, and drops or simplifies each.
 */
class Stories extends fc.Arbitrary<Story> {
  constructor(private source: fc.Arbitrary<Story>) {
    super();
  }

  generate(random: fc.Random): fc.Value<Story> {
    return new fc.Value(this.source.generate(random, undefined).value, Infinity);
  }

  canShrinkWithoutContext(value: unknown): value is Story {
    return this.source.canShrinkWithoutContext(value);
  }

  /** The context is the number of moves at the start that have yet to be tried. */
  shrink({ titles, moves, made = moves }: Story, untried: unknown): fc.Stream<fc.Value<Story>> {
    function* shorter() {
      for (let at = Math.min(Number(untried), made.length) - 1; at >= 0; at--) {
        if (at < made.length - 1) yield new fc.Value({ titles, moves: made.toSpliced(at, 1) }, at);
        for (const move of plainer(made[at])) yield new fc.Value({ titles, moves: made.with(at, move) }, at + 1);
      }
    }
    return fc.stream(shorter());
  }
}

/** Stories of `length` git moves, with edits between them, whose migrations are made of the changes in `titles`. */
export function stories(titles: string[], length: number, seed: number): fc.Arbitrary<Story> {
  const source = fc.shuffledSubarray(titles, { minLength: titles.length }).chain((shuffled) => {
    const moves = movesAmong(shuffled.slice(0, CAST_SIZE), length, seed);
    return fc.record({ titles: fc.constant(shuffled), moves });
  });
  return new Stories(source);
}
