import type { Problem, ProblemCode } from "./protocol/problem";
import { withSecretsMasked } from "./secrets";

interface ProblemDetails extends Omit<Problem, "code" | "message"> {
  readonly cause?: unknown;
}

/** A problem that the user can repair. Any other error that reaches an entry point is reported as a bug. */
export class UserError extends Error {
  readonly problem: Problem;

  constructor(code: ProblemCode, message: string, { cure, location, offer, consent, sql, cause }: ProblemDetails = {}) {
    // PostgreSQL quotes values in its errors.
    super(withSecretsMasked(message), { cause });
    this.name = "UserError";
    this.problem = {
      code,
      message: this.message,
      cure: cure && withSecretsMasked(cure),
      location,
      ...(offer && { offer }),
      ...(consent && { consent }),
      ...(sql && { sql: withSecretsMasked(sql) }),
    };
  }
}

/** A refusal that has left the database as it was. `reason` is a sentence. */
export class NothingChanged extends UserError {
  readonly reason: string;

  constructor(code: ProblemCode, reason: string, details?: ProblemDetails) {
    super(code, `${reason} Nothing was changed.`, details);
    this.reason = withSecretsMasked(reason);
  }
}

/** Why something failed, to go inside another sentence. */
export function reasonOf(error: unknown): string {
  return (error instanceof NothingChanged ? error.reason : messageOf(error)).replace(/\.$/, "");
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a Node system error or the SQLSTATE of a PostgreSQL error. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

/** Runs `work`, then `cleanUp`. A failure in the clean-up never hides a failure in the work. */
export async function withCleanUp<T>(work: () => Promise<T>, cleanUp: () => Promise<unknown>): Promise<T> {
  let result: T;
  try {
    result = await work();
  } catch (error) {
    await Promise.allSettled([cleanUp()]);
    throw error;
  }
  await cleanUp();
  return result;
}
