// A Buffer's bytes lie outside V8's heap, so V8 lets tens of megabytes of dead ones gather before it collects them.
import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

/** A collection takes longer on a larger heap. So it comes when bytes of this share of the heap have passed. */
const SHARE_OF_HEAP = 0.25;

/** Collecting only the young objects takes about a millisecond. */
const YOUNG_BYTES = 2 * 1024 * 1024;

type Collector = (options?: { readonly type: "minor" }) => void;

let collect: Collector | undefined;
let passed = 0;
let passedYoung = 0;

/** Call it for each piece of a long stream, to keep the memory flat. */
export function notePassed(bytes: number): void {
  passed += bytes;
  // The editor's runtime may forbid changing V8's flags.
  if (process.versions.electron || passed < getHeapStatistics().used_heap_size * SHARE_OF_HEAP) return;
  passed = 0;
  (collect ??= exposedCollector())();
}

/** As `notePassed` and far cheaper, where each piece is done with before a megabyte or two more have come. */
export function noteShortLived(bytes: number): void {
  passedYoung += bytes;
  if (process.versions.electron || passedYoung < YOUNG_BYTES) return;
  passedYoung = 0;
  (collect ??= exposedCollector())({ type: "minor" });
}

function exposedCollector(): Collector {
  setFlagsFromString("--expose-gc");
  const collector: Collector = runInNewContext("gc");
  // V8 takes cached bytecode only under the flags that it was made with.
  setFlagsFromString("--no-expose-gc");
  return collector;
}
