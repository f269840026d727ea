// What code reads is known only after it has run. So a key, which covers what is known before, leads to the lists of
// inputs that earlier runs had, and the present content of such a list leads to the result.
import { digest, readCache, writeCache } from "../cache";
import { digestOfInputs, UNTRACKED } from "./input";

/** Branches that share a model's main files may each include or import other ones. */
const MAX_LISTS = 16;

export interface Keyed<T> {
  readonly value: T;
  readonly inputs: readonly string[];
  /** Stands for the key and the content of the inputs. More can be cached under a digest of it. */
  readonly entry: string;
}

/** What `writeKeyed` stored under `key`, if all its inputs are as they were then. */
export function readKeyed<T>(key: string): Keyed<T> | undefined {
  const lists = readCache<string[][]>(key) ?? [];
  // The lists are much alike, so each input is read once for all of them.
  const digests = new Map<string, string>();
  for (const inputs of lists) {
    const entry = entryOf(key, inputs, digests);
    const value = readCache<T>(entry);
    if (value !== undefined) return { value, inputs, entry };
  }
  return undefined;
}

/** Returns the entry, or nothing where the inputs are not all known and so nothing is kept. */
export function writeKeyed(key: string, inputs: readonly string[], value: unknown): string | undefined {
  if (inputs.includes(UNTRACKED)) return undefined;
  const entry = entryOf(key, inputs, new Map());
  writeCache(entry, value);
  const others = (readCache<string[][]>(key) ?? []).filter((list) => digest(list) !== digest(inputs));
  writeCache(key, [inputs, ...others].slice(0, MAX_LISTS));
  return entry;
}

function entryOf(key: string, inputs: readonly string[], digests: Map<string, string>): string {
  for (const input of inputs) if (!digests.has(input)) digests.set(input, digestOfInputs([input]));
  return digest(
    key,
    inputs.map((input) => digests.get(input)),
  );
}
