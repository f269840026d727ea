// An object is tracked if some model has had it: one that this database has matched, or one in a branch or the reflog.
import { join } from "node:path";
import * as v from "valibot";
import { digest, readCache, writeCache } from "../model/cache";
import { partsOfName } from "../model/migrations/marks";
import { wordsOf } from "../model/migrations/words";
import type { BuiltModel } from "../model/model";
import { isInside, portablePath } from "../paths";
import { AS_INSTALLED } from "../plan/goal";
import type { Project } from "../protocol/project";
import type { Grant } from "../schema/grants";
import type { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import { readText, writeText } from "../workspace/files";
import { findRepository, type Repository } from "../workspace/git";
import { gitLines, gitObjects } from "../workspace/git-objects";
import { fileNameFor, userFolder } from "../workspace/home";
import type { Context } from "./database";
import { identityOfDatabase } from "./guard";

const MOST_CHECKOUTS = 500;
const MOST_VERSIONS = 200;
/** The beginning of each statement of SQL that makes something, and of each declaration of an ORM's table. */
const MAKING =
  /\b(?:CREATE\s[^(;]{1,160}|GRANT\s[^;]{1,600}|ATTACH\s+PARTITION\s+\S+|RENAME\s+TO\s+\S+)|^\s*(?:model|view)\s+\w+|(?:@@map|Table|View|Entity)\(\s*["'`][^"'`]+/gim;

const Stored = v.object({ version: v.literal(1), ids: v.array(v.string()) });

export const grantId = ({ id }: SchemaObject, { role, privilege }: Grant): string => `grant:${id} ${privilege} ${role}`;

function fileOf({ project, databaseOid }: Context): string {
  return join(
    userFolder(),
    "databases",
    `${fileNameFor(identityOfDatabase(project), String(databaseOid))}.tracked.json`,
  );
}

/** The ids of what the models that this database has matched had. Undefined if it has matched none. */
export function recallTracked(context: Context): ReadonlySet<string> | undefined {
  const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), Stored), readText(fileOf(context), { isLarge: true }));
  return parsed.success ? new Set(parsed.output.ids) : undefined;
}

export function copyTracked(original: Context, fork: Context): void {
  const text = readText(fileOf(original), { isLarge: true });
  if (text !== undefined) writeText(fileOf(fork), text);
}

/** `pending` are objects of the database that are to count as tracked, although no model may have had them. */
export function rememberTracked(
  context: Context,
  { live, target, model }: { live: ObjectIndex; target: ObjectIndex; model: BuiltModel },
  pending: readonly SchemaObject[] = [],
): void {
  const idsIn = (objects: readonly SchemaObject[]): string[] =>
    objects.flatMap((object) => [
      ...(!object.parent || model.unread?.length ? [object.id] : []),
      ...(object.grants?.map((grant) => grantId(object, grant)) ?? []),
      ...(object.kind === "schema" && object.publicOwner === "by name" ? [`owner:${object.id}`] : []),
      ...(object.id === "schema:public" && object.comment !== AS_INSTALLED ? [`comment:${object.id}`] : []),
    ]);
  const text = readText(fileOf(context), { isLarge: true });
  // A newer Lockstep's file is left as it is.
  if (text !== undefined && !text.startsWith('{"version":1,')) return;
  const earlier = recallTracked(context);
  const ids = [
    ...new Set([...idsIn([...target.all, ...pending]), ...idsIn(live.all).filter((id) => earlier?.has(id))]),
  ].sort();
  const now = JSON.stringify({ version: 1, ids });
  if (now !== text) writeText(fileOf(context), now);
}

/** What the model's files make in any local branch, and in any commit that the reflog has. */
export class Branches {
  private constructor(private readonly statements: readonly ReadonlySet<string>[]) {}

  static async of({ root, model }: Project): Promise<Branches | undefined> {
    const repository = findRepository(root);
    if (!repository) return undefined;
    const paths = [model.path, model.migrations?.path].flatMap((path) =>
      path && isInside(repository.top, path) ? portablePath(repository.top, path) : [],
    );
    const [checkouts, tips] = await Promise.all([
      gitLines(repository, ["log", "--walk-reflogs", `--max-count=${MOST_CHECKOUTS}`, "--format=%H", "HEAD"]),
      gitLines(repository, ["for-each-ref", "--format=%(objectname)", "refs/heads"]),
    ]);
    const commits = [...new Set([...tips, ...checkouts])];
    const key = digest("tracked", repository.commonDir, paths, commits.toSorted());
    const statements = readCache<string[]>(key) ?? (await makingIn(repository, commits, paths));
    writeCache(key, statements);
    return new Branches(statements.map((statement) => new Set(statement.split(" "))));
  }

  make({ kind, name }: SchemaObject): boolean {
    const words = wordsOf(partsOfName(name).at(-1) ?? "");
    const isKind = (statement: ReadonlySet<string>): boolean =>
      kind === "schema" || kind === "extension" ? statement.has(kind) : !statement.has("grant");
    return this.statements.some((statement) => isKind(statement) && words.every((word) => statement.has(word)));
  }

  grant({ name }: SchemaObject, { role, privilege }: Grant): boolean {
    const words = wordsOf(`grant ${role} ${partsOfName(name).at(-1)}`);
    return this.statements.some(
      (statement) =>
        words.every((word) => statement.has(word)) && (statement.has("all") || statement.has(privilege.toLowerCase())),
    );
  }
}

/** Each as its words. */
async function makingIn(
  repository: Repository,
  commits: readonly string[],
  paths: readonly string[],
): Promise<string[]> {
  const input = commits.flatMap((commit) => paths.map((path) => `${commit}:${path}\n`)).join("");
  const versions = [...new Set(input ? await gitLines(repository, ["cat-file", "--batch-check"], input) : [])];
  const blobs = new Set<string>();
  for (const [oid = "", type] of versions
    .map((line) => line.split(" "))
    .filter(([, type]) => type !== "missing")
    .slice(0, MOST_VERSIONS)) {
    const entries = type === "tree" ? await gitLines(repository, ["ls-tree", "-r", "-z", oid]) : [];
    for (const blob of type === "blob"
      ? [oid]
      : entries.flatMap((line) => /^\d+ blob (\w+)\t.*(?<!\.json)$/s.exec(line)?.[1] ?? []))
      blobs.add(blob);
  }
  const texts = [...(await gitObjects(repository, [...blobs])).values()].map((bytes) =>
    bytes.toString().replace(/--.*/g, ""),
  );
  return [
    ...new Set(texts.flatMap((text) => text.match(MAKING) ?? []).map((statement) => wordsOf(statement).join(" "))),
  ];
}
