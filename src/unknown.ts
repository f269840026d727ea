import { UserError } from "./errors";
import type { ProblemCode, SourceLocation } from "./protocol/problem";

/**
 * What could not be read, found or built. It is not the same as absent, which is `undefined` or an empty list: nothing
 * may be written on the strength of it. For example, `string | undefined | Unknown` is a setting that has a value, is
 * not set, or is computed by code that Lockstep has not run.
 */
export class Unknown {
  constructor(
    /** A sentence for the user, with what is not known and why. */
    readonly reason: string,
    readonly cure: string,
    readonly location?: SourceLocation,
  ) {}

  /** The refusal, for where the work cannot go on without it. */
  refusal(code: ProblemCode): UserError {
    return new UserError(code, this.reason, { cure: this.cure, location: this.location });
  }
}

/** The value, where the work cannot go on without it. */
export function known<T>(value: T | Unknown, code: ProblemCode): T {
  if (value instanceof Unknown) throw value.refusal(code);
  return value;
}
