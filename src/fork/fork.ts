// A database of its own for one worktree: a copy of the current one, with its rows and its shelf.
import { basename } from "node:path";
import { inTerminal } from "../audience";
import { UserError } from "../errors";
import type { Session } from "../postgres/session";
import type { Forked, ForkPlan } from "../protocol/fork";
import type { Project } from "../protocol/project";
import { repointing, type Repointing } from "../workspace/repoint";
import { worktreeOf } from "../workspace/worktrees";
import { withConnection, withDatabase } from "../project/database";
import {
  describeDatabase,
  grantConsent,
  identityOfDatabase,
  nameOfDatabase,
  unconfirmedHosts,
  withDatabaseNamed,
} from "../project/guard";
import { copyMemory } from "../project/memory";
import { surveyFolder } from "../project/projects";
import type { Run } from "../project/run";
import { passOnProviderConsent } from "../project/server-guard";
import { copyTracked } from "../sync/tracked";
import { forgetUse } from "../sync/worktrees";
import { copyDatabase } from "./copy";
import { marking, readForks } from "./marks";

const LONGEST_NAME = 63;
/** Such a name needs no quotes or escapes in a URL, a connection string or a file of settings. */
const PLAIN_NAME = /^[a-z_][a-z0-9_]{0,62}$/;

/** What `fork` would do. It only reads. */
export function planFork(project: Project, asked: string | undefined, run: Run): Promise<ForkPlan> {
  return withConnection(project, run, "write", async ({ session }) => {
    const name = await nameFor(session, project, asked);
    return planOf(project, name, await repointing(project, name));
  });
}

/** Makes the fork, and points the worktree at it. Returns the project that has it, which is still to be synced. */
export function fork(
  project: Project,
  asked: string | undefined,
  run: Run,
): Promise<{ result: Forked; forked: Project }> {
  return withDatabase(project, run, "write", async (context) => {
    const name = await nameFor(context.session, project, asked);
    const forked = withDatabaseNamed(project, name);
    let found: Promise<Repointing> | undefined;
    // The files are first read after the copy, as they may be edited during a long one.
    const findEdits = (): Promise<Repointing> => (found ??= repointing(project, name));
    const { oid, method, warnings } = await copyDatabase(context, name, async (oid) => {
      const files = (await findEdits()).edits.map(({ file }) => file);
      return marking(name, { of: nameOfDatabase(project), worktree: worktreeOf(project.root), files, oid });
    });
    const copy = { ...context, project: forked, databaseOid: oid };
    copyMemory(context, copy);
    await copyTracked(context, copy);
    forgetUse(project);
    if (unconfirmedHosts(project).length === 0) for (const host of unconfirmedHosts(forked)) grantConsent(forked, host);
    passOnProviderConsent(project, forked, context.server);
    const pointing = await findEdits();
    pointing.write();
    const doubts = pointing.edits.length > 0 ? await doubtsAbout(forked) : [];
    const plan = planOf(project, name, pointing);
    return { forked, result: { outcome: "forked", ...plan, method, warnings: [...warnings, ...doubts] } };
  });
}

function planOf(project: Project, name: string, { edits, instruction }: Repointing): ForkPlan {
  const from = describeDatabase(project);
  const database = describeDatabase(withDatabaseNamed(project, name));
  return { name, from, database, edits, ...(instruction && { instruction }) };
}

async function nameFor(session: Session, project: Project, asked: string | undefined): Promise<string> {
  const databases = await session.rows<{ name: string }>("SELECT datname AS name FROM pg_catalog.pg_database");
  const isTaken = (name: string): boolean => databases.some((other) => other.name === name);
  if (asked !== undefined) {
    if (PLAIN_NAME.test(asked) && !isTaken(asked)) return asked;
    throw new UserError(
      "usage",
      isTaken(asked) ? `The database ${asked} exists already.` : `A fork cannot be named ${asked}.`,
      {
        cure: "Choose a new name of at most 63 small letters, digits and underscores.",
      },
    );
  }
  const current = nameOfDatabase(project);
  const worktree = worktreeOf(project.root);
  const forks = await readForks(session);
  const own = forks.find((each) => each.isHere && each.worktree === worktree && [each.name, each.of].includes(current));
  if (own) {
    const use = own.name === current ? "" : "Point the application at it, or ";
    const command = inTerminal(`"lockstep fork drop ${own.name}"`, "Drop a fork");
    throw new UserError("usage", `This worktree already has the fork ${own.name}.`, {
      cure: `${use}${use ? "d" : "D"}rop it with ${command}.`,
    });
  }
  const stem = `${forks.find(({ name }) => name === current)?.of ?? current}_${basename(worktree)}`
    .toLowerCase()
    .replace(/[^a-z0-9_]+/g, "_")
    .replace(/^\d/, "_$&");
  for (let number = 1; ; number++) {
    const suffix = number === 1 ? "" : `_${number}`;
    const name = stem.slice(0, LONGEST_NAME - suffix.length) + suffix;
    if (!isTaken(name)) return name;
  }
}

/** Reads the settings afresh, as the next command will. */
async function doubtsAbout(forked: Project): Promise<string[]> {
  const now = (await surveyFolder(forked.root)).flatMap(({ project }) =>
    project?.root === forked.root ? project : [],
  );
  if (now.some((project) => identityOfDatabase(project) === identityOfDatabase(forked))) return [];
  return now.map(
    (project) =>
      `This worktree's settings still lead to ${describeDatabase(project)}, by ${project.database.origin}. Name ${nameOfDatabase(forked)} there.`,
  );
}
