// What the review shows of migrations.
import type { DataStatement } from "../../model/migrations/facts";
import { keyOf } from "../../model/migrations/history-tables";
import type { Change } from "../../plan/changes";
import { resolveRenames } from "../../plan/renames";
import { counted, shortName } from "../../plan/wording";
import type { DataEffect, ReviewedChange } from "../../protocol/review";
import { withoutPasswords } from "../redact";
import { isRecorded, type Verdict } from "./assess";
import type { History } from "./history";
import { historyId, migrationId, rerunId, revertId } from "./ids";
import type { Effects } from "./ledger";
import { mendingSql } from "./mend";
import { changesOfMigration } from "./needs";
import type { Situation } from "./situation";
import { listed, linesOf } from "./wording";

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

const runs = (text: string): DataEffect => ({ kind: "runs", text, count: 0, unit: "rows" });
const sqlOf = (statements: readonly DataStatement[]): string[] =>
  statements.toSorted((a, b) => a.index - b.index).map(({ shown }) => withoutPasswords(shown));

/** Whether a migration is a change of its own, and not only a row that the history lacks. */
export function hasOwnChange(verdict: Verdict, situation: Situation): boolean {
  const isRecordable = verdict.isPending && situation.histories.some(({ table }) => !situation.isIgnored(table));
  return (
    isRecordable ||
    verdict.due.length + verdict.dueForNewRows.length > 0 ||
    returnsWith(verdict, situation) !== undefined
  );
}

export function returnsWith({ migration }: Verdict, { returning, memoryOf }: Situation): Effects | undefined {
  return returning.find(({ name }) => name === memoryOf(migration).knownAs);
}

export function migrationChanges(situation: Situation, changes: readonly Change[]): ReviewedChange[] {
  const { verdicts, histories, leaving, live, target } = situation;
  const pending = verdicts.filter((verdict) => hasOwnChange(verdict, situation));
  const claims = new Map(pending.map(({ migration }) => [migration, changesOfMigration(migration, changes)]));
  const claimed = new Set([...claims.values()].flat());
  const unclaimed = changes.filter((change) => !claimed.has(change));
  // SQL that a migration builds at run time makes objects that no migration names.
  const named = new Set(
    unclaimed.length > 0 ? verdicts.flatMap(({ migration }) => changesOfMigration(migration, unclaimed)) : [],
  );
  const anyones = unclaimed.filter((change) => change.action !== "drop" && !named.has(change));
  const renames = resolveRenames([], situation.renames, live, target).map(({ from }) => `rename:${from}`);
  const idsOf = (some: readonly Change[]): string[] => some.map(({ id }) => id);

  const ofPending = pending.map((verdict, at) => {
    const previous = pending.slice(Math.max(0, at - 1), at).map(({ migration }) => migrationId(migration.name));
    return pendingChange(verdict, situation, [
      ...previous,
      ...renames,
      ...idsOf([...(claims.get(verdict.migration) ?? []), ...anyones]),
    ]);
  });
  const settled = verdicts.filter((verdict) => !pending.includes(verdict));
  const written = settled.filter(({ standing }) => standing !== "recorded");
  const ofHistory = idsOf([
    ...new Set([...unclaimed, ...written.flatMap(({ migration }) => changesOfMigration(migration, changes))]),
  ]);
  return [
    ...leaving.map((effects) => revertChange(effects, [...idsOf(unclaimed), ...renames])),
    ...histories.flatMap((history) => historyChange(history, situation, settled, ofHistory)),
    ...ofPending,
    ...verdicts
      .filter(({ doubted }) => doubted.length > 0)
      .map((verdict) => rerunChange(verdict, situation, idsOf(changes))),
  ];
}

function pendingChange(verdict: Verdict, situation: Situation, needs: readonly string[]): ReviewedChange {
  const { migration, due, dueForNewRows, standing } = verdict;
  const { name, file } = migration;
  const history = situation.histories.find(({ table }) => !situation.isIgnored(table));
  const record = history ? mendingSql(history, { present: new Set([name]), removesStale: false }).slice(-1) : [];
  const effects = [
    ...(due.length > 0
      ? [runs(`runs ${counted(due.length, "data statements")}; what they overwrite or delete is shelved`)]
      : []),
    ...(returnsWith(verdict, situation) ? [runs("puts back its changes to data, without running them again")] : []),
    ...(dueForNewRows.length > 0 ? [runs("fills the rows that were added since it ran, and no others")] : []),
  ];
  const isNew = history !== undefined && !isRecorded(standing);
  const ran = isNew
    ? `Run the data statements of migration ${name}, and record it`
    : `Run the data statements of migration ${name}`;
  return {
    ...PLAIN,
    id: migrationId(name),
    object: name,
    title: due.length > 0 ? ran : isNew ? `Record migration ${name}` : `Bring back the data of migration ${name}`,
    risk: effects.length > 0 ? "rewrites" : "safe",
    needs,
    sql: [...sqlOf([...due, ...dueForNewRows]), ...record],
    effects,
    warnings: warningsOf(verdict),
    ignorePattern: due.length > 0 ? `migration:${name}` : undefined,
    location: { file, line: due[0]?.line ?? 1 },
  };
}

export function warningsOf({ migration, due, doubted, ranBefore, isPending }: Verdict): string[] {
  const { name, refusesTransaction, recording } = migration;
  const readsRows = isPending && recording?.readsRowsAt !== undefined && ranBefore.length === 0;
  return [
    isPending &&
      refusesTransaction &&
      `${name} asks to run outside a transaction. Lockstep applies it inside the sync's one transaction, without CONCURRENTLY and COMMIT.`,
    readsRows &&
      `${name} is a program that reads rows. Lockstep cannot repeat what it would do with yours: do that by hand.`,
    ranBefore.length > 0 &&
      `The data statements of ${name}${linesOf(ranBefore, migration)} have run on these rows before, and are not run again.`,
    doubted.length > 0 &&
      !readsRows &&
      `${due.length > 0 ? "Other" : "The"} data statements of ${name}${linesOf(doubted, migration)} may have run already, and run only if you choose ${rerunId(name)}.`,
  ].filter((warning) => warning !== false);
}

function rerunChange(verdict: Verdict, situation: Situation, needs: readonly string[]): ReviewedChange {
  const { migration, doubted } = verdict;
  return {
    ...PLAIN,
    id: rerunId(migration.name),
    object: migration.name,
    title: `Run the data statements of migration ${migration.name}, which may have run already`,
    risk: "rewrites",
    needs: hasOwnChange(verdict, situation) ? [...needs, migrationId(migration.name)] : needs,
    optional: true,
    sql: sqlOf(doubted),
    effects: [runs(`runs ${counted(doubted.length, "data statements")}; what they overwrite or delete is shelved`)],
    location: { file: migration.file, line: doubted[0]?.line ?? 1 },
  };
}

function revertChange({ name }: Effects, needs: readonly string[]): ReviewedChange {
  return {
    ...PLAIN,
    id: revertId(name),
    object: name,
    title: `Take back what migration ${name} did to the data`,
    risk: "rewrites",
    needs,
    effects: [runs("puts back what it overwrote or deleted and takes out what it added, unless that was edited since")],
    ignorePattern: `migration:${name}`,
  };
}

function historyChange(
  history: History,
  situation: Situation,
  settled: readonly Verdict[],
  needs: readonly string[],
): ReviewedChange[] {
  const { table, standings, stale, format } = history;
  const isReadable = situation.companions.facts !== undefined;
  const present = new Set(isReadable ? settled.map(({ migration }) => migration.name) : standings.keys());
  const sql = situation.isIgnored(table) ? [] : mendingSql(history, { present, removesStale: true });
  if (sql.length === 0) return [];
  const those = (...wanted: string[]): string[] =>
    [...present].filter((name) => wanted.includes(standings.get(name) ?? ""));
  const [added, removed] = [
    format.onlyNewest ? those("missing") : those("missing", "uncertain"),
    stale.map((row) => keyOf(format, row)),
  ];
  const deeds = Object.entries({ record: added, remove: removed, "correct the checksum of": those("edited") });
  const stays = removed.length > 0 && isReadable && situation.leaving.length === 0;
  const changed = settled.filter(({ standing }) => standing !== "recorded");
  return [
    {
      ...PLAIN,
      id: historyId(table),
      kind: "history",
      object: table,
      title: `Mend ${shortName(table)}: ${deeds.flatMap(([verb, names]) => (names.length > 0 ? `${verb} ${listed(names)}` : [])).join("; ")}`,
      needs,
      sql,
      warnings: [
        ...unreadWarnings(history, situation),
        ...(stays && !removed.every((key) => situation.ledger.known.some((known) => known.key === key))
          ? [
              `If ${listed(removed)} changed rows in place, those changes stay: Lockstep did not run ${removed.length > 1 ? "them" : "it"}.`,
            ]
          : []),
        ...changed.flatMap(warningsOf),
      ],
      ignorePattern: `migration:${table}`,
    },
  ];
}

/** A dump or a command says which migrations there are, and nothing of what they do to rows. */
export function unreadWarnings({ standings }: History, { companions }: Situation): string[] {
  const added = [...standings].flatMap(([name, standing]) => (standing === "missing" ? name : []));
  if (companions.facts || added.length === 0) return [];
  return [
    `Lockstep takes the schema from the model and does not run ${listed(added)}. Make any changes to rows in them by hand.`,
  ];
}
