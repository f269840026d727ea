import type { Problem, ProblemCode } from "./protocol/problem";

interface ProblemDetails extends Omit<Problem, "code" | "message"> {
  readonly cause?: unknown;
}

/** A problem that the user can mend. Any other error that reaches an entry point is reported as a bug. */
export class UserError extends Error {
  readonly problem: Problem;

  constructor(code: ProblemCode, message: string, { cure, location, offer, consent, sql, cause }: ProblemDetails = {}) {
    super(message, { cause });
    this.name = "UserError";
    this.problem = {
      code,
      message,
      cure,
      location,
      ...(offer && { offer }),
      ...(consent && { consent }),
      ...(sql && { sql }),
    };
  }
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
