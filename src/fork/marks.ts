// A fork is known by the comment on its database. That names its own OID, so no copy of the comment makes a fork of another.
import { hostname } from "node:os";
import * as v from "valibot";
import { ident, literal } from "../postgres/quote";
import type { Session } from "../postgres/session";
import type { Fork } from "../protocol/fork";
import { findRepository } from "../git/repository";
import { isWorktreeGone } from "../workspace/worktrees";

const PREFIX = "lockstep:fork:";

const Mark = v.object({
  version: v.literal(1),
  oid: v.number(),
  of: v.string(),
  machine: v.string(),
  worktree: v.string(),
  gitDir: v.optional(v.string()),
  createdAt: v.string(),
  /** Those that were pointed at it. */
  files: v.array(v.string()),
});
type Mark = v.InferOutput<typeof Mark>;

export interface MarkedFork extends Fork {
  /** Empty for a worktree on another machine. */
  readonly files: readonly string[];
  readonly isHere: boolean;
}

export function marking(name: string, facts: Pick<Mark, "oid" | "of" | "worktree" | "files">): string {
  const gitDir = findRepository(facts.worktree)?.gitDir;
  const mark: Mark = { version: 1, machine: hostname(), gitDir, createdAt: new Date().toISOString(), ...facts };
  return `COMMENT ON DATABASE ${ident(name)} IS ${literal(PREFIX + JSON.stringify(mark))}`;
}

/** Every fork on the server, oldest first. */
export async function readForks(session: Session, { withSizes = false } = {}): Promise<MarkedFork[]> {
  const rows = await session.rows<{ oid: number; name: string; label: string; bytes: number | null }>(
    `SELECT d.oid, datname AS name, substr(description, length($1) + 1) AS label,
       CASE WHEN $2 AND has_database_privilege(d.oid, 'CONNECT') THEN pg_database_size(d.oid)::float8 END AS bytes
     FROM pg_catalog.pg_database d JOIN pg_catalog.pg_shdescription ON objoid = d.oid AND classoid = d.tableoid
     WHERE starts_with(description, $1) ORDER BY d.oid`,
    [PREFIX, withSizes],
  );
  return rows.flatMap(({ oid, name, label, bytes }) => {
    const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), Mark), label);
    if (!parsed.success || parsed.output.oid !== oid) return [];
    const { of, machine, worktree, gitDir, createdAt, files } = parsed.output;
    const isHere = machine === hostname();
    const isGone = isHere && isWorktreeGone(worktree, gitDir);
    return { name, of, worktree, createdAt, bytes, isGone, isHere, files: isHere ? files : [] };
  });
}
