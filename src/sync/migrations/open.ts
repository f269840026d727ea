import type { BuiltModel } from "../../model/model";
import type { Rename } from "../../protocol/review";
import type { ObjectIndex } from "../../schema/object-index";
import { sameValue } from "../../schema/kind";
import { rememberedRenames, rememberRenames } from "../../workspace/renames";
import { scopeOf } from "../compare";
import type { Context } from "../database";
import type { Migrations } from ".";
import { migrationChanges } from "./changes";
import { disagreementOf, noteOn } from "./disagreement";
import { Journal } from "./journal";
import { migrateData } from "./migrate";
import { record, type Done } from "./record";
import { situationOf, type Situation } from "./situation";
import { listed } from "./wording";

export async function open(context: Context, model: BuiltModel, live: ObjectIndex): Promise<Migrations> {
  const scope = scopeOf(context, model);
  const situation = await situationOf(context, model, live, scope);
  const { paired, notes } = situation.companions;
  await rememberMade(situation);
  let done: Done | undefined;
  return {
    renames: situation.renames,
    targetOf: situation.targetOf,
    review: async (changes) => ({
      changes: migrationChanges(situation, changes),
      notes: [
        ...notes,
        ...(paired ? noteOn(disagreementOf(context, model, paired, scope)) : []),
        ...noteOnHeldBack(situation),
      ],
    }),
    async before(transaction, selected, options) {
      const journal = new Journal(transaction, options);
      done = { journal, selected, played: await migrateData(situation, journal, selected) };
    },
    after: async () => done && record(situation, done),
  };
}

/** A branch without the migration has none of its files, so the way back from a rename is noted while they are here. */
async function rememberMade({ context, renames, live }: Situation): Promise<void> {
  const { root } = context.project;
  const isMade = ({ kind, to }: Rename): boolean => kind === "label" || live.find(kind, to) !== undefined;
  const made = renames.filter(isMade);
  if (made.length === 0) return;
  const known = await rememberedRenames(root);
  await rememberRenames(
    root,
    made.filter((rename) => !known.some((other) => sameValue(other, rename))),
  );
}

function noteOnHeldBack({ heldBack }: Situation): string[] {
  const names = listed(heldBack.map(({ name }) => name));
  return heldBack.length > 0
    ? [`The model lacks what is made by ${names}, which Lockstep therefore neither runs nor records.`]
    : [];
}
