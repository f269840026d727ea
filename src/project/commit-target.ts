// What a sync to another commit would lead to. That commit's model is built in a checkout outside the work tree.
import { join, relative } from "node:path";
import { UserError } from "../errors";
import { withRunnableCheckout } from "../git/checkout";
import type { CommitReader } from "../git/commit-reader";
import type { CommittedFile } from "../git/trees";
import type { MigrationFacts } from "../model/migrations/facts";
import type { BuiltModel } from "../model/model";
import type { Program } from "../model/programs/program";
import type { Schema } from "../schema/schema";
import { Unknown } from "../unknown";

export interface CommitTarget {
  readonly schema: Schema;
  /** Each with the file that it would have in the work tree. None where the model is no migrations. */
  readonly migrations: readonly MigrationFacts[];
  /** The command that runs them, where they are programs. */
  readonly program?: Program;
}

export interface CommitCheckout {
  readonly top: string;
  /** Where the checkout has a path of the work tree. */
  fromWorkTree(path: string): string;
  toWorkTree(path: string): string;
}

export interface CommitModel {
  readonly reader: CommitReader;
  /** Those of the commit that `build` needs. */
  readonly files: readonly CommittedFile[];
  /** Undefined where the commit has no model. */
  build(checkout: CommitCheckout): Promise<BuiltModel | undefined>;
}

/** The checkout lasts for `work`. A model that does not build is unknown, with its fault as the reason. */
export function withTargetOfCommit<T>(
  { reader, files, build }: CommitModel,
  work: (target: CommitTarget) => Promise<T>,
): Promise<T | undefined | Unknown> {
  const workTree = reader.repository.top;
  return withRunnableCheckout(reader, files, async (top) => {
    const fromWorkTree = (path: string): string => join(top, relative(workTree, path));
    const toWorkTree = (path: string): string => join(workTree, relative(top, path));
    let model: BuiltModel | undefined;
    try {
      model = await build({ top, fromWorkTree, toWorkTree });
    } catch (error) {
      if (!(error instanceof UserError) || !["model", "no-model"].includes(error.problem.code)) throw error;
      return new Unknown(error.message.replaceAll(top, workTree), error.problem.cure ?? "");
    }
    const migrations = (model?.migrations?.migrations ?? []).map((each) => ({ ...each, file: toWorkTree(each.file) }));
    return model && work({ schema: model.schema, migrations, program: model.recipe?.program });
  });
}
