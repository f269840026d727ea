// A Buffer's bytes lie outside V8's heap, so V8 lets tens of megabytes of dead ones gather before it collects them.
import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

/** A collection takes longer on a larger heap. So it comes when bytes of this share of the heap have passed. */
const SHARE_OF_HEAP = 0.25;

let collect: (() => void) | undefined;
let passed = 0;

/** Call it for each piece of a long stream, to keep the memory flat. */
export function notePassed(bytes: number): void {
  passed += bytes;
  // The editor's runtime may forbid changing V8's flags.
  if (process.versions.electron || passed < getHeapStatistics().used_heap_size * SHARE_OF_HEAP) return;
  passed = 0;
  (collect ??= exposedCollector())();
}

function exposedCollector(): () => void {
  setFlagsFromString("--expose-gc");
  const collector: () => void = runInNewContext("gc");
  // V8 takes cached bytecode only under the flags that it was made with.
  setFlagsFromString("--no-expose-gc");
  return collector;
}
