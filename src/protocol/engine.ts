import type { Fork, Forked, ForkPlan } from "./fork";
import type { Problem, ProblemCode } from "./problem";
import type { Applied, ApplyResult, Choices, Rename, Review, Shelf, ShelfPage, Status, UndoPreview } from "./review";

/** A problem that the user can repair, or a bug. */
export interface Failure extends Omit<Problem, "code"> {
  readonly code: ProblemCode | "bug";
}

export type Answer<Value> = { readonly value: Value } | { readonly failure: Failure };

export type Comparison =
  | { readonly kind: "checking" | "writing" }
  | { readonly kind: "waiting"; readonly operation: string }
  | {
      readonly kind: "compared";
      readonly status: Status;
      readonly afterCheckout: boolean;
    }
  | { readonly kind: "failed"; readonly failure: Failure };

export interface Place {
  readonly name: string;
  readonly root: string;
}

export interface ProjectState extends Place {
  readonly id: string;
  /** Role, host, port and database, which a stored password is kept under. Absent until the project is set up. */
  readonly login?: string;
  readonly comparison: Comparison;
}

export interface SetUpOptions {
  /** Whether the settings already lead to exactly one database. */
  readonly hasDatabase: boolean;
  readonly databases: readonly string[];
  readonly models: readonly string[];
}

export interface SetUpChoices {
  readonly database?: { readonly candidate: string } | { readonly url: string };
  readonly model?: { readonly candidate: string } | { readonly path: string } | { readonly command: string };
}

export interface SetUpResult {
  readonly file: string;
  /** The password of a URL that was typed. It is not written to the file. */
  readonly secret?: { readonly login: string; readonly password: string };
}

interface ForProject {
  readonly project: string;
}

/** The extension's requests to the server, as functions from parameters to result. Each is answered with an `Answer`. */
export interface Requests {
  /** Looks again, at one project or at all. `quietly` keeps the last result on show meanwhile. */
  "lockstep/refresh"(params: Partial<ForProject> & { readonly quietly: boolean }): null;
  /** Compares again where a database has moved, and returns how many ms the look took. */
  "lockstep/poll"(params: { readonly afterActivity: boolean }): number;
  "lockstep/review"(params: ForProject & { readonly choices: Choices }): Review;
  "lockstep/apply"(params: ForProject & { readonly choices: Choices; readonly digest: string }): ApplyResult;
  /** Creates the database if it does not exist, and applies the model if it is empty. */
  "lockstep/build"(params: ForProject): ApplyResult;
  "lockstep/planFork"(params: ForProject): ForkPlan;
  /** Syncs the fork too, unless its changes need a review. */
  "lockstep/fork"(params: ForProject & { readonly name: string }): Forked;
  "lockstep/forks"(params: ForProject): readonly Fork[];
  /** Returns the files that name its original again. */
  "lockstep/dropFork"(params: ForProject & { readonly name: string }): readonly string[];
  "lockstep/mayApplyUnasked"(params: ForProject): boolean;
  "lockstep/previewUndo"(params: ForProject): UndoPreview | null;
  "lockstep/undo"(params: ForProject & Pick<Choices, "conflicts">): ApplyResult;
  "lockstep/shelf"(params: ForProject): Shelf;
  "lockstep/shelfPage"(
    params: ForProject & { readonly id: string; readonly offset: number; readonly limit: number },
  ): ShelfPage;
  /** Returns how many rows it wrote. */
  "lockstep/exportShelfItem"(params: ForProject & { readonly id: string; readonly file: string }): number;
  "lockstep/restore"(params: ForProject & { readonly ids: readonly string[] }): Applied;
  "lockstep/discard"(params: ForProject & { readonly ids: readonly string[] }): number;
  /** Returns the path of lockstep.json. */
  "lockstep/ignore"(params: ForProject & { readonly pattern: string }): string;
  "lockstep/dismissLosses"(params: ForProject): readonly string[];
  "lockstep/keep"(params: ForProject & { readonly id: string }): null;
  "lockstep/forgetRename"(params: ForProject & { readonly rename: Rename }): null;
  "lockstep/consent"(params: ForProject & { readonly consent: NonNullable<Failure["consent"]> }): null;
  "lockstep/unprotect"(params: ForProject): null;
  "lockstep/revokeConsents"(params: ForProject): null;
  /** What the model has and its migrations lack, in plain words. Null where they agree. */
  "lockstep/missingMigration"(params: ForProject): { readonly tool: string; readonly titles: readonly string[] } | null;
  /** Returns the files that it wrote. */
  "lockstep/writeMigration"(params: ForProject & { readonly title: string }): readonly string[];
  "lockstep/setUpOptions"(params: Place): SetUpOptions;
  "lockstep/setUp"(params: Place & SetUpChoices): SetUpResult;
}

export type Method = keyof Requests;
export type ParamsOf<M extends Method> = Parameters<Requests[M]>[0];
export type ResultOf<M extends Method> = ReturnType<Requests[M]>;

/** A request's parameters, with the token under which its progress is reported. */
export interface Call<M extends Method> {
  readonly params: ParamsOf<M>;
  readonly progress: string;
}

/** Server to extension: a `ProjectState`. */
export const STATE_NOTIFICATION = "lockstep/state";
/** Server to extension: `{ id }` of a project that is no longer there. */
export const GONE_NOTIFICATION = "lockstep/gone";
/** Server to extension: `{ login }`, answered with the stored password or null. */
export const PASSWORD_REQUEST = "lockstep/password";
