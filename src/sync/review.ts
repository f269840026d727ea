import { bodyWarnings } from "../plan/body-warnings";
import type { Change } from "../plan/changes";
import { patternFor } from "../plan/patterns";
import { inWorkingOrder, renameStatements, suggestRenames } from "../plan/renames";
import { without } from "../plan/selection";
import { stepsOf, type Step } from "../plan/steps";
import { definitionOf, groupOf } from "../plan/wording";
import { givingWay } from "../postgres/giving-way";
import type { Project } from "../protocol/project";
import type { Choices, DataEffect, Review, ReviewedChange, Risk } from "../protocol/review";
import { clausesOf, sentenceOf } from "../protocol/summary";
import { worktreeWarning } from "../protocol/wording";
import { fillOf, largeShelvingWarning } from "../shelf/forecast";
import { canMakeUp } from "../shelf/neutral";
import { snapshotAfterLook } from "./automatic-snapshot";
import { fillsOf, needsOf, selectionOf } from "./choices";
import { compare } from "./compare";
import type { Comparison } from "./comparison";
import { blockages, actionsBetween } from "../engine/converge";
import type { Context } from "../project/database";
import { MADE_BY_NO_BRANCH } from "./environment";
import { inReadOnlyTransaction } from "../project/read-only";
import { forcedTables, previewOf } from "./preview";
import { withoutPasswords } from "../postgres/redact";
import { renameId } from "./rename-changes";
import { withLook } from "./reset";
import type { Run } from "../project/run";
import { shelfWarnings } from "./shelf-items";
import { checkoutsLosing, lossesOf, restrictedTo } from "./tracking/losses";

/** The differences with their SQL and their effect on data. It only reads. */
export function review(project: Project, choices: Choices, run: Run): Promise<Review> {
  return withLook(project, run, async (context) => {
    const comparison = await compare(context, choices);
    await snapshotAfterLook(context, comparison);
    return inReadOnlyTransaction(context, forcedTables(comparison), () =>
      givingWay(context.session, () => reviewOf(context, comparison, choices)),
    );
  });
}

async function reviewOf(context: Context, comparison: Comparison, choices: Choices): Promise<Review> {
  const { session, run } = context;
  const { status, schema, naming, causes } = comparison;
  const { changes, actions } = schema;
  const { renames } = naming;
  const { live, target } = actions;
  const { selected, broughtIn, leftOut } = selectionOf(comparison, choices);
  const fills = fillsOf(comparison, choices);
  const chosen = changes.filter(({ id }) => selected.has(id));
  // A migration's own SQL makes the changes that it causes, and says what becomes of the rows.
  const migrated = new Set(
    changes.flatMap(({ id, members }) => (causes.has(id) ? members.map((member) => member.id) : [])),
  );
  const steps = stepsOf(actions);
  const left = changes.filter(({ id }) => !selected.has(id));
  const chosenActions = left.length === 0 ? actions : actionsBetween(session, live, without(left, live, target));
  const chosenSteps = left.length === 0 ? steps : stepsOf(chosenActions);

  run.onProgress?.("Counting rows");
  const {
    effects: foreseen,
    conflicts,
    obstacle,
  } = await previewOf(context, comparison, { selected, actions: chosenActions, fills });
  const effectsOf = (id: string): DataEffect[] =>
    (foreseen.get(id) ?? []).map(({ kind, text, count, unit, isUncounted }) => ({
      kind,
      count,
      unit,
      text,
      ...(isUncounted && { isUncounted }),
    }));
  const sqlOf = sqlByChange(steps);
  const namedInBodies = bodyWarnings(target);
  const blocked = blockages(actions);
  const digests = new Map(status.changes.map(({ id, digest }) => [id, digest]));
  const hidden = (text: string | null): string | null => text && withoutPasswords(text);

  const losing = await checkoutsLosing(context, lossesOf(comparison, new Set(status.changes.map(({ id }) => id))));
  const shared = new Set(losing.flatMap((other) => other.changes));
  const worktrees = restrictedTo(losing, (id) => selected.has(id) || selected.has(causes.get(id) ?? ""));
  // A change that a migration causes cannot be left out without it.
  for (const id of shared) shared.add(causes.get(id) ?? id);

  const reviewed = changes.map((change, at): ReviewedChange => {
    const { id, action, object, members } = change;
    const effects = effectsOf(id);
    const isUntracked = action === "drop" && !causes.has(id) && comparison.sides.tracking?.isUntracked(object);
    const unfilled = members.find((member) => conflicts.some(({ changeId }) => changeId === member.id))?.object;
    const filled =
      target.find("column", foreseen.get(id)?.find(({ kind }) => kind === "fills")?.object ?? "") ??
      (unfilled?.kind === "column" && !causes.has(id) && !canMakeUp(unfilled, target) ? unfilled : undefined);
    return {
      id,
      action,
      kind: object.kind,
      object: object.name,
      group: groupOf(change, actions),
      title: status.changes[at]?.title ?? id,
      location: status.changes[at]?.location,
      needs: needsOf(change, causes),
      optional: false,
      digest: digests.get(id) ?? "",
      cause: causes.get(id),
      ...(isUntracked && { untracked: true }),
      ...(shared.has(id) && { shared: true }),
      risk: riskOf(effects),
      before: hidden(definitionOf(change, live, session.version)),
      after: hidden(definitionOf(change, target, session.version)),
      sql: causes.has(id) ? [] : sqlOf(change),
      effects,
      fill: filled && fillOf(filled, actions, fills),
      warnings: [
        ...(isUntracked ? [MADE_BY_NO_BRANCH] : []),
        ...namedInBodies(change),
        ...blocked.filter(({ dropped }) => members.some((member) => member.id === dropped)).map(({ text }) => text),
      ],
      ignorePattern: patternFor(object),
    };
  });
  const { migrations } = comparison.sides;
  const staying = migrations?.todo.takeBack.length
    ? await (await import("../migrate/warnings")).warningsOnValues(session, migrations)
    : undefined;
  const others = comparison.others.map((change) => ({
    ...change,
    warnings: [...change.warnings, ...(staying?.get(change.id) ?? [])],
    entries: undefined,
    digest: digests.get(change.id) ?? "",
    cause: causes.get(change.id),
    ...(shared.has(change.id) && { shared: true as const }),
    effects: foreseen.has(change.id) ? effectsOf(change.id) : change.effects,
  }));
  const all = [...reviewed, ...others];
  const large = await largeShelvingWarning(session, chosen, actions);
  const renaming = inWorkingOrder(
    renames.filter((rename) => selected.has(renameId(rename)) && !naming.migrated.includes(rename)),
  ).flatMap(renameStatements);
  const migrating = comparison.others
    .filter(({ id, action }) => action === "migrate" && selected.has(id))
    .flatMap(({ sql }) => sql);
  return {
    ...status,
    changes: all,
    selected: all.filter(({ id }) => selected.has(id)).map(({ id }) => id),
    broughtIn,
    leftOut,
    summary: sentenceOf(
      clausesOf(
        all.filter(({ id }) => selected.has(id)),
        conflicts,
      ),
      ({ text }) => text,
    ).join(""),
    sql: [
      ...migrating,
      ...chosenSteps.flatMap(({ object, sql }) => (migrated.has(object) ? [] : withoutPasswords(sql))),
      ...renaming,
    ],
    renames,
    suggestedRenames: suggestRenames(actions.differences, live, target),
    conflicts,
    ...(obstacle !== undefined && { isEstimate: true }),
    ...(worktrees.length > 0 && { worktrees }),
    warnings: [
      ...worktrees.map(worktreeWarning),
      ...(obstacle === undefined
        ? []
        : [
            `The sync could not be tried on a copy, so it may convert, fill or set aside more than is counted here: ${obstacle}.`,
          ]),
      ...(large ? [large] : []),
      ...(await shelfWarnings(session)),
    ],
  };
}

function sqlByChange(steps: readonly Step[]): (change: Change) => string[] {
  const places = new Map<string, number[]>();
  steps.forEach(({ object }, at) => places.set(object, [...(places.get(object) ?? []), at]));
  return ({ members, inTheWay }) =>
    [...members.map(({ id }) => id), ...inTheWay]
      .flatMap((id) => places.get(id) ?? [])
      .sort((a, b) => a - b)
      .map((at) => withoutPasswords(steps[at]?.sql ?? ""));
}

function riskOf(effects: readonly DataEffect[]): Risk {
  if (effects.some(({ kind }) => kind === "shelves")) return "shelves";
  return effects.some(({ kind }) => kind !== "restores") ? "rewrites" : "safe";
}
