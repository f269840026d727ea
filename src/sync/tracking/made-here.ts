// Which of a database's objects and grants this repository's files create, where no earlier sync says so.
import { localCommitIds, localRevisions } from "../../git/local-versions";
import { findRepository } from "../../git/repository";
import type { MigrationPlan } from "../../migrate/plan";
import { digest, readCache, writeCache } from "../../model/cache";
import { homeSchema } from "../../model/migrations/live-history";
import type { ObjectKey } from "../../model/sql/object-keys";
import type { Grant } from "../../schema/grants";
import type { SchemaObject } from "../../schema/schema";
import type { Context } from "../../project/database";
import { grantId } from "../tracked";

export interface Doubts {
  readonly objects: readonly SchemaObject[];
  readonly grants: readonly { readonly object: SchemaObject; readonly grant: Grant }[];
}

/** The ids of those that a local branch, the stash or the reflog creates. Every check asks, so the answer is cached. */
export async function madeByBranches(context: Context, doubts: Doubts): Promise<string[]> {
  const { project } = context;
  const repository = findRepository(project.root);
  if (!repository || doubts.objects.length + doubts.grants.length === 0) return [];
  const home = await homeSchema({ project, live: context.session });
  const questions = [
    ...doubts.objects.map(({ id }) => id),
    ...doubts.grants.map(({ object, grant }) => grantId(object, grant)),
  ];
  const commits = await localCommitIds(repository);
  const key = digest("made by branches", project.model, project.configured, home, commits, questions);
  const cached = readCache<string[]>(key);
  if (cached) return cached;
  const { objectsOfBranches } = await import("./branch-objects");
  const { keys, isFinal } = await objectsOfBranches(context, repository, await localRevisions(repository), home);
  const ids = await idsAmong(keys, doubts);
  if (isFinal) writeCache(key, ids);
  return ids;
}

/** The ids of those that the applied migrations have created, or that a pending one drops or renames. */
export async function madeByMigrations(plan: MigrationPlan, doubts: Doubts): Promise<string[]> {
  const { todo, applied, texts, sources } = plan;
  if (todo.takeBack.length + todo.run.length === 0 || doubts.objects.length + doubts.grants.length === 0) return [];
  const { EffectParser, MadeObjects } = await import("../../model/sql/made-objects");
  const parser = await EffectParser.load(plan.home);
  const byDigest = new Map(sources.facts?.migrations.map((migration) => [migration.digest, migration]));
  const ran = new MadeObjects(parser);
  for (const { text, summary } of applied) {
    const twin = byDigest.get(summary?.digest ?? "");
    // Only a text that could be split into statements has a summary.
    const own = summary && (text ?? (twin && texts.ofBranch(twin)));
    if (own) ran.read({ text: own.up, file: own.file });
  }
  const pending = new MadeObjects(parser);
  for (const migration of todo.run) pending.read({ text: texts.ofBranch(migration).up, file: migration.file });
  return idsAmong(new Set([...ran.keys, ...pending.removed]), doubts);
}

async function idsAmong(keys: ReadonlySet<ObjectKey>, { objects, grants }: Doubts): Promise<string[]> {
  const { isAmong, isGrantAmong } = await import("../../model/sql/made-objects");
  return [
    ...objects.flatMap((object) => (isAmong(keys, object) ? object.id : [])),
    ...grants.flatMap(({ object, grant }) => (isGrantAmong(keys, object, grant) ? grantId(object, grant) : [])),
  ];
}
