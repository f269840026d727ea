import { ProgressType, type CancellationToken, type Connection } from "vscode-languageserver/node";
import type { Answer, Call, Method, ParamsOf, ResultOf } from "../protocol/engine";
import type { ApplyResult } from "../protocol/review";
import { apply, mayApplyUnasked } from "../sync/apply";
import { buildDatabase } from "../sync/create-database";
import { grantConsent, revokeConsents } from "../project/guard";
import { review } from "../sync/review";
import type { Run } from "../project/run";
import { unprotectDatabase } from "../project/server-consents";
import { addIgnorePatterns, forgetRenames, keep } from "../project/setup";
import { discardFromShelf, restoreFromShelf } from "../sync/shelf";
import { listShelf, shelfPage } from "../sync/shelf-items";
import { dismissLosses } from "../sync/status";
import { previewUndo, undo } from "../sync/undo";
import { exportShelfItem } from "./export";
import { setUp, setUpOptions } from "./set-up";
import type { Workspace } from "./workspace";

type Handler<M extends Method> = (params: ParamsOf<M>, run: Run) => Promise<ResultOf<M>>;

const PROGRESS = new ProgressType<string>();
const LONGEST_CELL = 1000;

const shortened = (value: string | null): string | null =>
  value && value.length > LONGEST_CELL ? `${value.slice(0, LONGEST_CELL)}…` : value;

export function answerRequests(connection: Connection, workspace: Workspace): void {
  const { editor } = workspace;

  function answer<M extends Method>(method: M, handle: Handler<M>): void {
    connection.onRequest(method, async (call: Call<M>, token: CancellationToken): Promise<Answer<ResultOf<M>>> => {
      const abort = new AbortController();
      const cancelling = token.onCancellationRequested(() => abort.abort());
      if (token.isCancellationRequested) abort.abort();
      const onProgress = (message: string): void => void connection.sendProgress(PROGRESS, call.progress, message);
      try {
        return { value: await handle(call.params, { signal: abort.signal, onProgress }) };
      } catch (error) {
        const failure = editor.failureOf(error);
        if (!abort.signal.aborted) editor.log("warn", failure.message);
        return { failure };
      } finally {
        cancelling.dispose();
      }
    });
  }

  function logged<Result extends ApplyResult>(action: string, result: Result): Result {
    if (result.outcome === "applied") {
      const lines = [...result.applied.map(({ title }) => title), ...result.data, ...result.warnings];
      editor.log("info", [action, ...lines].join("\n  "));
    }
    return result;
  }

  answer("lockstep/refresh", async (params) => {
    await workspace.refresh(params);
    return null;
  });
  answer("lockstep/poll", ({ afterActivity }) => workspace.poll(afterActivity));
  answer("lockstep/review", ({ project, choices }, run) =>
    review(workspace.monitor(project).settledProject, choices, run),
  );
  answer("lockstep/apply", async ({ project, choices, digest }, run) =>
    logged("Applied:", await workspace.monitor(project).write((it) => apply(it, { ...choices, digest }, run))),
  );
  answer("lockstep/build", async ({ project }, run) =>
    logged("Built:", await workspace.monitor(project).write((it) => buildDatabase(it, run))),
  );
  answer("lockstep/planFork", async ({ project }, run) =>
    (await import("../fork/fork")).planFork(workspace.monitor(project).settledProject, undefined, run),
  );
  answer("lockstep/fork", async ({ project, name }, run) => {
    const { forkAndSync } = await import("./fork");
    return workspace.monitor(project).write((it) => forkAndSync(it, name, run));
  });
  answer("lockstep/forks", async ({ project }, run) =>
    (await import("../fork/manage")).listForks(workspace.monitor(project).project, run),
  );
  answer("lockstep/dropFork", async ({ project, name }, run) => {
    const { dropFork } = await import("../fork/manage");
    return workspace.monitor(project).write((it) => dropFork(it, name, run));
  });
  answer("lockstep/mayApplyUnasked", ({ project }, run) => mayApplyUnasked(workspace.monitor(project).project, run));
  answer("lockstep/previewUndo", ({ project }, run) => previewUndo(workspace.monitor(project).project, run));
  answer("lockstep/undo", async ({ project, conflicts }, run) =>
    logged("Undone:", await workspace.monitor(project).write((it) => undo(it, { conflicts }, run))),
  );
  answer("lockstep/shelf", ({ project }, run) =>
    listShelf(workspace.monitor(project).project, run, { withClaims: true }),
  );
  answer("lockstep/shelfPage", async ({ project, ...wanted }, run) => {
    const page = await shelfPage(workspace.monitor(project).project, wanted, run);
    return { ...page, rows: page.rows.map((row) => row.map(shortened)) };
  });
  answer("lockstep/exportShelfItem", ({ project, id, file }, run) =>
    exportShelfItem(workspace.monitor(project).project, id, file, run),
  );
  answer("lockstep/restore", async ({ project, ids }, run) =>
    logged("Restored:", await workspace.monitor(project).write((it) => restoreFromShelf(it, ids, run))),
  );
  answer("lockstep/discard", ({ project, ids }, run) =>
    workspace.monitor(project).write((it) => discardFromShelf(it, ids, run)),
  );
  answer("lockstep/ignore", async ({ project, pattern }) =>
    addIgnorePatterns(workspace.monitor(project).place, [pattern]),
  );
  answer("lockstep/dismissLosses", ({ project }, run) => dismissLosses(workspace.monitor(project).settledProject, run));
  answer("lockstep/keep", async ({ project, id }) => {
    keep(workspace.monitor(project).place.root, id);
    return null;
  });
  answer("lockstep/forgetRename", async ({ project, rename }) => {
    await forgetRenames(workspace.monitor(project).place.root, [rename]);
    return null;
  });
  answer("lockstep/consent", async ({ project, consent }) => {
    grantConsent(workspace.monitor(project).place, consent);
    return null;
  });
  answer("lockstep/unprotect", async ({ project }, run) => {
    await unprotectDatabase(workspace.monitor(project).project, run);
    return null;
  });
  answer("lockstep/revokeConsents", async ({ project }) => {
    revokeConsents(workspace.monitor(project).place);
    return null;
  });
  answer("lockstep/missingMigration", async ({ project }, run) => {
    const { missingMigration } = await import("../sync/missing-migration");
    const missing = await missingMigration(workspace.monitor(project).settledProject, {}, run);
    return missing && { tool: missing.tool, titles: missing.titles };
  });
  answer("lockstep/writeMigration", async ({ project, title }, run) => {
    const { missingMigration, recordWritten, writeMissingMigration } = await import("../sync/missing-migration");
    const { settledProject } = workspace.monitor(project);
    const missing = await missingMigration(settledProject, { title }, run);
    const paths = missing ? writeMissingMigration(missing) : [];
    if (missing) await recordWritten(settledProject, missing, run);
    return paths;
  });
  answer("lockstep/setUpOptions", setUpOptions);
  answer("lockstep/setUp", setUp);
}
