import { UserError } from "../errors";
import type { SourceLocation } from "../protocol/problem";

export const MAX_MODEL_MB = 32;
export const MAX_MODEL_BYTES = MAX_MODEL_MB * 1024 * 1024;
export const MAX_INCLUDE_DEPTH = 32;
export const MAX_INCLUDES = 20_000;
const DEFAULT_LOAD_SECONDS = 120;

export function tooLarge(what: string, location?: SourceLocation): UserError {
  return new UserError("model", `${what} is larger than the limit of ${MAX_MODEL_MB} MB of SQL.`, {
    cure: "Leave the rows out of the model, as pg_dump --schema-only does.",
    location,
  });
}

/** Runs `work` with a signal that also aborts when the time for loading a model is up. */
export async function withLoadLimit<T>(
  outer: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const seconds = loadSeconds();
  const controller = new AbortController();
  const cancel = (): void => controller.abort(new UserError("cancelled", "Loading the model was cancelled."));
  const timer = setTimeout(() => {
    const cure = "Take slow statements out of the model, or set LOCKSTEP_LOAD_TIMEOUT to a higher number of seconds.";
    controller.abort(new UserError("model", `The model did not load within the limit of ${seconds} s.`, { cure }));
  }, seconds * 1000);
  if (outer?.aborted) cancel();
  outer?.addEventListener("abort", cancel);
  try {
    controller.signal.throwIfAborted();
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    outer?.removeEventListener("abort", cancel);
  }
}

export function loadSeconds(): number {
  const setting = process.env.LOCKSTEP_LOAD_TIMEOUT;
  const seconds = setting ? Number(setting) : DEFAULT_LOAD_SECONDS;
  if (seconds > 0 && seconds <= 86_400) return seconds;
  throw new UserError("settings", `LOCKSTEP_LOAD_TIMEOUT is "${setting}".`, {
    cure: "Set it to a number of seconds, at most 86400.",
  });
}
