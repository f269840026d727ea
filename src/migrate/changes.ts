// What the review shows of migrations, and which changes of the schema are their doing.
import type { MigrationFacts, Summary } from "../model/migrations/facts";
import { keyOf } from "../model/migrations/history-tables";
import { rowEffectsOf } from "../model/migrations/summary";
import { readsRows } from "../model/migrations/recorded";
import { serverObjectsOf } from "../model/sql/screen";
import type { Statement } from "../model/sql/statement";
import type { Change } from "../plan/changes";
import { shortName } from "../plan/wording";
import type { DataEffect, Rename, DescribedChange } from "../protocol/review";
import { counted, ONE_OF } from "../protocol/wording";
import { objectOf, type TableEntry } from "../shelf/entry";
import { fromBranch } from "../shelf/job";
import type { AppliedMigration } from "./applied";
import { isListedAsMadeBy, isMadeBy, type Named } from "./collisions";
import { settingsWrittenIn } from "./database-settings/statements";
import { repairSql } from "./history/repair";
import type { History } from "./history/read";
import { historyId, migrationId, rerunId, revertId } from "./ids";
import { stashFor } from "./stashes";
import type { MigrationPlan } from "./plan";
import { returningOf } from "./returning";
import { unknownWarnings, unreadWarnings, warningsOnRun, warningsOnTakeBack } from "./warnings";
import { listed } from "./wording";

const SHOWN_LENGTH = 2000;
const PLAIN = {
  action: "migrate",
  kind: "migration",
  group: "Migrations",
  risk: "safe",
  needs: [],
  optional: false,
  before: null,
  after: null,
  sql: [],
  effects: [],
  warnings: [],
} as const;

export interface MigrationChanges {
  /** In the order in which they happen. */
  readonly changes: readonly DescribedChange[];
  /** For a change of the schema that a migration causes: the id of that migration's change. */
  readonly causes: ReadonlyMap<string, string>;
}

const runs = (text: string): DataEffect => ({ kind: "runs", text, count: 0, unit: "rows" });
const runsData = (count: number): DataEffect =>
  runs(
    `runs ${counted(count, "data statement")}; what ${count === 1 ? "it overwrites or deletes" : "they overwrite or delete"} is shelved`,
  );
const shown = ({ text }: Statement): string =>
  text.length > SHOWN_LENGTH ? `${text.slice(0, SHOWN_LENGTH)} /* and so on */` : text;

function restores(entry: TableEntry): DataEffect {
  const [count, unit] = entry.kind === "rows" ? ([entry.rows, "rows"] as const) : ([entry.present, "values"] as const);
  return {
    kind: "restores",
    count,
    unit,
    text: `restores ${counted(count, ONE_OF[unit])} of ${shortName(objectOf(entry))}${fromBranch(entry)}`,
  };
}

export async function migrationChanges(
  plan: MigrationPlan,
  schema: readonly Change[],
  renames: readonly { id: string; rename: Rename }[],
  shelved: ReadonlySet<number>,
): Promise<MigrationChanges> {
  const { todo } = plan;
  const causes = causesOf(plan, [
    ...schema,
    ...renames.map(({ id, rename }) => ({ id, action: "rename", object: { kind: "table", name: rename.to } })),
  ]);
  const causedBy = (id: string): string[] => [...causes].flatMap(([change, cause]) => (cause === id ? change : []));
  const reverts = [...new Set(todo.takeBack.map((each) => takeBackId(each, plan)))].filter(
    (id) => !id.startsWith("history:"),
  );
  const history = plan.histories.flatMap((each) => historyChange(each, plan, reverts, schema));
  const first = [...reverts, ...history.map(({ id }) => id)];
  const changes: DescribedChange[] = [];
  // The base has none of them, so they go together. One that only makes way for another comes back in the same sync.
  const again = [...todo.succeeds.keys()].map(({ name }) => migrationId(name));
  for (const applied of todo.takeBack) {
    const id = revertId(applied.name);
    const needs = [...first.filter((other) => other !== id), ...again, ...causedBy(id)];
    if (reverts.includes(id) && !changes.some((change) => change.id === id))
      changes.push({ ...(await revertChange(applied, plan)), needs });
  }
  changes.push(...history);
  for (const [at, migration] of todo.run.entries()) {
    const previous = at === 0 ? first : [migrationId(todo.run[at - 1]?.name ?? "")];
    changes.push(
      ...(await runChanges(migration, plan, shelved, [...previous, ...causedBy(migrationId(migration.name))])),
    );
  }
  // The tool runs no part of a program on its own.
  for (const migration of todo.doubted.filter(
    ({ name, recording }) => !plan.isIgnored(name) && !readsRows(recording?.sql ?? ""),
  ))
    changes.push(await rerunChange(migration, plan, first));
  for (const { id, entry } of await returningOf(plan, shelved)) {
    const object = objectOf(entry);
    const title = `Restore shelved ${entry.kind === "rows" ? "rows" : "values"} of ${shortName(object)}`;
    const group = shortName(entry.table);
    changes.push({
      ...PLAIN,
      id,
      action: "restore",
      kind: "restore",
      object,
      group,
      title,
      risk: "rewrites",
      effects: [restores(entry)],
    });
  }
  return { changes, causes };
}

/** All that Lockstep can do about a migration that it knows nothing of is to remove its row. */
export function takeBackId(
  { name, summary, journal }: AppliedMigration,
  { histories: [history] }: MigrationPlan,
): string {
  return summary || journal || !history ? revertId(name) : historyId(history.table);
}

function causesOf(
  { todo }: MigrationPlan,
  changes: readonly { id: string; action: string; object: Named }[],
): Map<string, string> {
  const running = todo.run.map((summary) => ({ id: migrationId(summary.name), summary }));
  const leaving = todo.takeBack.flatMap(({ name, summary }) => (summary ? { id: revertId(name), summary } : []));
  const causes = new Map<string, string>();
  for (const { id, action, object } of running.length + leaving.length > 0 ? changes : []) {
    const candidates: { id: string; summary: Summary }[] =
      action === "drop" ? [...leaving, ...running] : [...running, ...leaving];
    // A migration that made an object is the cause of its coming and going, whichever other names it too.
    const makers: typeof candidates = action === "drop" ? leaving : action === "create" ? running : [];
    const cause =
      makers.find(({ summary }) => isListedAsMadeBy(object, summary)) ??
      candidates.find(({ summary }) => isMadeBy(object, summary));
    if (cause) causes.set(id, cause.id);
  }
  return causes;
}

async function revertChange(applied: AppliedMigration, plan: MigrationPlan): Promise<DescribedChange> {
  const { name, summary, journal } = applied;
  const down = journal
    ? undefined
    : await plan.texts.downOf(applied.text ?? (await plan.kept.journals()).texts[summary?.digest ?? ""]);
  const recall = plan.recalls.get(name);
  const ifNeeded = recall ? "where that may be out of date, " : "";
  const effects = [
    ...(journal && summary?.data.length
      ? [runs("puts back what it overwrote or deleted, and takes out what it added")]
      : []),
    ...(recall ? [runs(`puts back what it overwrote, deleted or dropped, from the snapshot ${recall.snapshot}`)] : []),
    ...(down
      ? [runs(`${ifNeeded}runs its down section, with ${counted(down.summary.data.length, "data statement")}`)]
      : []),
  ];
  const isBack = [...plan.todo.succeeds.values()].includes(applied);
  return {
    ...PLAIN,
    id: revertId(name),
    object: name,
    title: `Take back migration ${name}${isBack ? ", to run it again" : ""}`,
    risk: effects.length > 0 ? "rewrites" : "safe",
    sql: down?.steps.map(({ statement }) => shown(statement)) ?? [],
    effects,
    warnings: await warningsOnTakeBack(applied, plan),
    ignorePattern: effects.length > 0 ? `migration:${name}` : undefined,
  };
}

async function runChanges(
  migration: MigrationFacts,
  plan: MigrationPlan,
  shelved: ReadonlySet<number>,
  needs: readonly string[],
): Promise<DescribedChange[]> {
  const { name, file, digest } = migration;
  const { texts, kept, todo } = plan;
  const data = plan.isIgnored(name) ? [] : migration.data;
  const steps = await texts.stepsOf(texts.ofBranch(migration));
  const statements = steps.flatMap(({ statement, settings }, at) => [
    ...settings.filter((each) => !steps[at - 1]?.settings.includes(each)),
    statement,
  ]);
  const stashes = kept.stashed.length > 0 ? (await kept.journals()).stashes : [];
  const stash = stashFor(stashes, { name, digest, key: plan.keyOf(migration) });
  const entries = [...(stash?.rows ?? []), ...(stash?.values ?? [])].filter(({ oid }) => shelved.has(oid));
  const predecessor = todo.succeeds.get(migration);
  const hasRun = data.length > 0 && (predecessor ? !predecessor.journal : stash?.unjournaled?.undone.length === 0);
  const lasting = statements.filter(
    (statement) => serverObjectsOf(statement).length > settingsWrittenIn(statement, [plan.database]).length,
  );
  const effects = [
    ...(data.length > 0 ? [runsData(data.length)] : []),
    ...entries.map(restores).filter(({ count }) => count > 0),
  ];
  const change = {
    ...PLAIN,
    id: migrationId(name),
    object: name,
    title: plan.isIgnored(name) ? `Run migration ${name} without its data statements` : `Run migration ${name}`,
    risk: data.length > 0 ? "rewrites" : "safe",
    needs,
    sql: statements.map(shown),
    effects,
    warnings: [
      ...warningsOnRun(migration),
      ...lasting.map(
        ({ text }) =>
          `${name} changes the whole server, and no switch of branch takes that back: ${text.replace(/\s+/g, " ").slice(0, 200)}`,
      ),
      ...(hasRun
        ? [
            `The project's tool has run ${name} on these rows before. It changes only rows that are new, unless you choose ${rerunId(name)}.`,
          ]
        : []),
    ],
    ignorePattern: data.length > 0 ? `migration:${name}` : undefined,
    location: { file, line: data[0]?.line ?? 1 },
  } as const;
  return hasRun || (data.length > 0 && stash?.lacksSides)
    ? [change, { ...(await rerunChange(migration, plan, [change.id])), sql: [] }]
    : [change];
}

async function rerunChange(
  migration: MigrationFacts,
  { texts }: MigrationPlan,
  needs: readonly string[],
): Promise<DescribedChange> {
  const { name, file, data } = migration;
  const statements = (await texts.stepsOf(texts.ofBranch(migration))).map(({ statement }) => statement);
  return {
    ...PLAIN,
    id: rerunId(name),
    object: name,
    title: `Run the data statements of migration ${name}, which may have run already`,
    risk: "rewrites",
    needs,
    optional: true,
    sql: rowEffectsOf(statements).flatMap(({ statement, effect }) => (effect ? shown(statement) : [])),
    effects: [runsData(data.length)],
    location: { file, line: data[0]?.line ?? 1 },
  };
}

function presentIn({ standings }: History, { sources, todo, returningPrograms }: MigrationPlan): Set<string> {
  const staying = [...todo.keep.keys(), ...todo.found].map(({ name }) => name);
  return new Set(sources.facts ? [...staying, ...returningPrograms] : standings.keys());
}

/** What the history table needs besides the rows of the migrations that run. */
export function repairOf(history: History, plan: MigrationPlan): string[] {
  return repairSql(history, { present: presentIn(history, plan), withdrawn: new Set(), removesStale: true });
}

function historyChange(
  history: History,
  plan: MigrationPlan,
  reverts: readonly string[],
  schema: readonly Change[],
): DescribedChange[] {
  const { table, standings, stale, format } = history;
  const { todo, sources } = plan;
  const present = presentIn(history, plan);
  const sql = repairOf(history, plan);
  if (sql.length === 0) return [];
  const those = (...wanted: string[]): string[] =>
    [...present].filter((name) => wanted.includes(standings.get(name) ?? ""));
  const added = format.onlyNewest ? those("missing") : those("missing", "uncertain");
  const removed = stale.map((row) => keyOf(format, row));
  const deeds = Object.entries({ record: added, remove: removed, "correct the checksum of": those("edited") });
  const doubts = todo.doubted.filter(({ name }) => !plan.isIgnored(name));
  // Without the migrations' texts, any change of the schema may be one of theirs.
  const isBlind = !sources.facts || todo.takeBack.some(({ summary }) => !summary);
  return [
    {
      ...PLAIN,
      id: historyId(table),
      kind: "history",
      object: table,
      // A stored dismissal goes by the title, so another word here would end it.
      title: `Mend ${shortName(table)}: ${deeds.flatMap(([verb, names]) => (names.length > 0 ? `${verb} ${listed(names)}` : [])).join("; ")}`,
      needs: [
        ...reverts,
        ...schema.flatMap(({ id, action }) => (isBlind && (!sources.facts || action === "drop") ? id : [])),
      ],
      sql,
      warnings: [
        ...unreadWarnings(history, plan),
        ...unknownWarnings(todo.takeBack),
        ...doubts.map(
          ({ name }) =>
            `The data statements of ${name} may have run already, and run only if you choose ${rerunId(name)}.`,
        ),
      ],
      ignorePattern: `migration:${table}`,
    },
  ];
}
