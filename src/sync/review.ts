import { withCleanUp } from "../errors";
import { bodyWarnings } from "../plan/body-warnings";
import type { Change } from "../plan/changes";
import type { Fates } from "../plan/fates";
import { patternFor } from "../plan/patterns";
import { inWorkingOrder, renameStatements, suggestRenames } from "../plan/renames";
import { without } from "../plan/selection";
import { stepsOf, type Step } from "../plan/steps";
import { counted, definitionOf, groupOf } from "../plan/wording";
import type { Project } from "../protocol/project";
import type { Choices, DataEffect, Review, ReviewedChange, Risk } from "../protocol/review";
import { claimOf, placeOf } from "../shelf/claims";
import { isBlank, objectOf } from "../shelf/entry";
import { countAll, effectOf, fillOf, largeShelvingWarning, prospectsOf, type Prospect } from "../shelf/forecast";
import { probeConflicts } from "../shelf/probes";
import { columnsOf, treeOf } from "../shelf/tables";
import { typesBelow } from "../shelf/value-type";
import { fillsOf, needsOf, selectionOf } from "./choices";
import { compare, type Comparison } from "./compare";
import { blockages, fatesBetween } from "./converge";
import { withDatabase, type Context } from "./database";
import { MADE_BY_NO_BRANCH } from "./environment";
import { withoutPasswords } from "./redact";
import { renameId } from "./rename-changes";
import { restoreEffect } from "./restores";
import type { Run } from "./run";
import { shelfWarnings } from "./shelf";

/** The differences with their SQL and their effect on data. It only reads. */
export function review(project: Project, choices: Choices, run: Run): Promise<Review> {
  return withDatabase(project, run, "read", async (context) => {
    const comparison = await compare(context, choices);
    await context.session.run("BEGIN READ ONLY");
    return withCleanUp(
      () => reviewOf(context, comparison, choices),
      () => context.session.run("ROLLBACK"),
    );
  });
}

async function reviewOf({ session, run }: Context, comparison: Comparison, choices: Choices): Promise<Review> {
  const { status, schema, naming, causes } = comparison;
  const [{ changes, fates }, { renames }] = [schema, naming];
  const { live, target } = fates;
  const { selected, broughtIn, leftOut } = selectionOf(comparison, choices);
  const fills = fillsOf(comparison, choices);
  const chosen = changes.filter(({ id }) => selected.has(id));
  // A migration's own SQL makes the changes that it causes, and says what becomes of the rows.
  const own = chosen.filter(({ id }) => !causes.has(id));
  const migrated = new Set(
    changes.flatMap(({ id, members }) => (causes.has(id) ? members.map((member) => member.id) : [])),
  );
  const isForeseen = (change: Change, { kind }: Prospect): boolean => !causes.has(change.id) || kind !== "fills";
  const steps = stepsOf(fates);
  const left = changes.filter(({ id }) => !selected.has(id));
  const chosenSteps = left.length === 0 ? steps : stepsOf(fatesBetween(session, live, without(left, live, target)));

  run.onProgress?.("Counting rows");
  const prospects = new Map(
    changes.map((change) => [change, prospectsOf(change, fates).filter((prospect) => isForeseen(change, prospect))]),
  );
  const counts = await countAll(session, [...prospects.values()].flat());
  const [sqlOf, restoredBy, namedInBodies, blocked] = [
    sqlByChange(steps),
    restoresByChange(comparison),
    bodyWarnings(target),
    blockages(fates),
  ];
  const hidden = (text: string | null): string | null => text && withoutPasswords(text);

  const reviewed = changes.map((change, at): ReviewedChange => {
    const { id, action, object, members } = change;
    const restored = restoredBy.get(id) ?? [];
    const foreseen = (prospects.get(change) ?? []).flatMap((prospect) => {
      const covered = prospect.kind === "fills" && action === "create" ? (restored[0]?.count ?? 0) : 0;
      const count = (counts.get(prospect) ?? 0) - covered;
      return count > 0 ? { prospect, effect: effectOf(prospect, count) } : [];
    });
    const effects = [...foreseen.map(({ effect }) => effect), ...restored];
    const isUntracked = action === "drop" && !causes.has(id) && comparison.sides.tracking?.isStray(object);
    const filled = foreseen.find(({ prospect }) => prospect.kind === "fills")?.prospect.column;
    return {
      ...{ id, action, kind: object.kind, object: object.name, group: groupOf(change, fates) },
      ...{
        title: status.changes[at]?.title ?? id,
        location: status.changes[at]?.location,
        needs: needsOf(change, causes),
        optional: false,
      },
      ...(isUntracked && { untracked: true }),
      risk: riskOf(effects),
      before: hidden(definitionOf(change, live, session.version)),
      after: hidden(definitionOf(change, target, session.version)),
      sql: causes.has(id) ? [] : sqlOf(change),
      effects,
      fill: filled && fillOf(filled, fates, fills),
      warnings: [
        ...(isUntracked ? [MADE_BY_NO_BRANCH] : []),
        ...namedInBodies(change),
        ...blocked.filter(({ dropped }) => members.some((member) => member.id === dropped)).map(({ text }) => text),
      ],
      ignorePattern: patternFor(object),
    };
  });
  const all = [...reviewed, ...comparison.others.map((change) => ({ ...change, entries: undefined }))];
  const conflicts = await probeConflicts(session, own, fates);
  const large = await largeShelvingWarning(session, chosen, fates);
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
    summary: summaryOf(
      all.flatMap(({ id, effects }) => (selected.has(id) ? effects : [])),
      conflicts.reduce((total, { rows }) => total + rows, 0),
    ),
    sql: [
      ...migrating,
      ...chosenSteps.flatMap(({ object, sql }) => (migrated.has(object) ? [] : withoutPasswords(sql))),
      ...renaming,
    ],
    renames,
    suggestedRenames: suggestRenames(fates.differences, live, target),
    conflicts,
    warnings: [...(large ? [large] : []), ...(await shelfWarnings(session))],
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

/** The shelved data that comes back with each change. */
function restoresByChange({ shelved: { shelf }, schema: { fates, changes } }: Comparison): Map<string, DataEffect[]> {
  const changeOf = new Map(
    shelf.entries.length > 0 ? changes.flatMap(({ id, members }) => members.map((member) => [member.id, id])) : [],
  );
  const effects = new Map<string, DataEffect[]>();
  for (const entry of shelf.entries.toSorted((a, b) => a.kind.localeCompare(b.kind))) {
    if (entry.kind === "sequence" || isBlank(entry) || claimOf(entry, fates.live, fates.target, shelf) !== "follows")
      continue;
    const place = entry.kind === "rows" ? `table:${placeOf(entry, fates.target)}` : `column:${objectOf(entry)}`;
    // Originals that come back with their column are already counted in it.
    if (entry.kind === "originals" && !fates.live.has(place)) continue;
    const id = [`table:${entry.table}`, place, ...neighboursOf(place, fates)]
      .map((own) => changeOf.get(own))
      .find(Boolean);
    if (id) effects.set(id, [...(effects.get(id) ?? []), restoreEffect(entry)]);
  }
  return effects;
}

/** The objects whose change can make room in a table or a column. */
function neighboursOf(place: string, { live, target }: Fates): string[] {
  return [live, target].flatMap((side) => {
    const object = side.get(place);
    const columns = object?.kind === "table" ? columnsOf(object.name, side) : object ? [object] : [];
    const parts =
      object?.kind === "table"
        ? treeOf(object.name, side).flatMap((name) => side.partsOf(`table:${name}`))
        : side.dependentsOf(place);
    return [
      ...parts.toSorted((a, b) => Number(a.kind === "column") - Number(b.kind === "column")),
      ...columns.flatMap((column) => typesBelow(column, side)),
    ].map(({ id }) => id);
  });
}

function riskOf(effects: readonly DataEffect[]): Risk {
  if (effects.some(({ kind }) => kind === "shelves")) return "shelves";
  return effects.some(({ kind }) => kind !== "restores") ? "rewrites" : "safe";
}

function summaryOf(effects: readonly DataEffect[], conflicting: number): string {
  const amount = (kind: DataEffect["kind"]): string =>
    (["rows", "values"] as const)
      .map((unit) => ({
        unit,
        count: effects.reduce(
          (total, effect) => total + (effect.kind === kind && effect.unit === unit ? effect.count : 0),
          0,
        ),
      }))
      .flatMap(({ unit, count }) => (count > 0 ? counted(count, unit) : []))
      .join(" and ");
  const clauses = (["shelves", "restores", "converts", "fills"] as const).flatMap((kind) =>
    amount(kind) ? `${kind} ${amount(kind)}` : [],
  );
  if (effects.some(({ kind }) => kind === "runs")) clauses.push("runs the data statements of migrations");
  if (conflicting > 0) clauses.push(`finds ${counted(conflicting, "rows")} that the new schema refuses`);
  const last = clauses.pop();
  return last === undefined
    ? "No data is touched."
    : `This sync ${[...clauses, clauses.length > 0 ? `and ${last}` : last].join(", ")}.`;
}
