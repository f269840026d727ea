// What a sync could not take back is named until its migration is back, or the user dismisses it.
import { join } from "node:path";
import * as v from "valibot";
import { readText, writeText } from "../files";
import type { MigrationPlan } from "../migrate/plan";
import type { Context } from "../project/database";
import { identityOfDatabase } from "../project/guard";
import { parseStored } from "../store/format";
import { fileNameFor, userFolder } from "../workspace/home";

export interface Loss {
  readonly id: string;
  readonly text: string;
}

const Dismissed = v.object({ version: v.literal(1), ids: v.array(v.string()) });

const fileOf = ({ project }: Context): string =>
  join(userFolder(), "losses", `${fileNameFor(identityOfDatabase(project))}.json`);

function dismissedIn(context: Context): string[] {
  const text = readText(fileOf(context));
  const format = { name: "The list of dismissed losses", version: 1, shape: Dismissed };
  return text === undefined ? [] : parseStored(text, format, `Delete ${fileOf(context)}.`).ids;
}

/** Those that the user has not dismissed. */
export function lossesIn(context: Context, plan: MigrationPlan | undefined): Loss[] {
  const all = (plan?.kept.stashed ?? []).flatMap(({ name, digest, lost }) => {
    // A sibling branch's migration may have the same name.
    const isBack =
      lost && plan?.applied.some((each) => (digest ? each.summary?.digest === digest : each.name === name));
    return lost && !isBack ? lost.texts.map((text) => ({ id: fileNameFor(lost.at, text), text })) : [];
  });
  const dismissed = all.length > 0 ? dismissedIn(context) : [];
  return all.filter(({ id }) => !dismissed.includes(id));
}

export function dismiss(context: Context, losses: readonly Loss[]): void {
  const ids = [...dismissedIn(context), ...losses.map(({ id }) => id)];
  if (losses.length > 0) writeText(fileOf(context), JSON.stringify({ version: 1, ids }));
}
