import * as v from "valibot";
import { Rows, Values } from "../../migrate/journal/events";

const Names = v.array(v.string());

/** Rows that a statement is to add again. */
const Insertion = v.object({
  statement: v.string(),
  key: Names,
  rows: Rows,
  /** The columns that would get other values in another run, and those of them that a sequence numbers. */
  varying: Names,
  numbered: Names,
});
export type Insertion = v.InferOutput<typeof Insertion>;

/** What only the stashes of version 1 have. */
export const RELEASED_STASH = {
  /** Values that a statement is to give again, each with a digest of the `inputs` that it had. */
  repeats: v.optional(v.array(v.object({ statement: v.string(), inputs: Names, values: Values }))),
  insertions: v.optional(v.array(Insertion)),
};
