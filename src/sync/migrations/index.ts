// The one door from compare, apply and undo to everything that concerns migration tools.
import type { BuiltModel } from "../../model/model";
import type { Change } from "../../plan/changes";
import type { Rename, ReviewedChange } from "../../protocol/review";
import type { ObjectIndex } from "../../schema/object-index";
import type { ConvergeOptions } from "../converge";
import type { Context } from "../database";
import type { Transaction } from "../transaction";

/** What one comparison knows of the project's migrations. */
export interface Migrations {
  /** Renames that pending migrations make. Those that apply are taken as accepted, and are not remembered. */
  readonly renames: readonly Rename[];
  /** The model with what it cannot say itself: what its migrations make besides, and a platform's own objects. */
  targetOf(model: ObjectIndex): ObjectIndex;
  /** The changes for the review, given those of the schema. All of each but `location` is part of the digest. */
  review(changes: readonly Change[]): Promise<{ changes: ReviewedChange[]; notes: string[] }>;
  /** Runs before the schema goes to the model. It may converge and rename; what is left of both is done after it. */
  before(transaction: Transaction, selected: ReadonlySet<string>, options: ConvergeOptions): Promise<void>;
  /** Runs after the schema has reached the model. Returns JSON for `undoMigrations`, or undefined. */
  after(transaction: Transaction, selected: ReadonlySet<string>): Promise<unknown>;
}

/** Undefined where there are no migrations. The session has no open transaction. */
export async function openMigrations(
  context: Context,
  model: BuiltModel,
  live: ObjectIndex,
): Promise<Migrations | undefined> {
  if (!model.migrations && model.histories.length === 0 && !context.project.model.migrations) return undefined;
  return (await import("./open")).open(context, model, live);
}

/** Takes back what `before` and `after` did. `undoSchema` takes back the renames and the schema, and is called once. */
export async function undoMigrations(
  transaction: Transaction,
  record: unknown,
  undoSchema: () => Promise<void>,
): Promise<void> {
  if (record === undefined) return undoSchema();
  return (await import("./record")).takeBackRecord(transaction, record, undoSchema);
}
