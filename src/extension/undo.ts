import type { Applied, Conflict } from "../protocol/review";
import { counted } from "../protocol/wording";
import type { CallOptions } from "./engine";
import { confirm, inform, listed, withDataReport } from "./messages";
import { attempt } from "./remedies";
import type { Services } from "./services";

/** The Undo last sync command: says what it would take back, and asks. */
export async function undoLastSync(services: Services, project: string): Promise<void> {
  const preview = await attempt(services, project, "Reading the last sync", (options) =>
    services.engine.call("lockstep/previewUndo", { project }, options),
  );
  if (preview === null) void inform("There is no sync to undo.");
  if (!preview) return;
  const when = new Date(preview.appliedAt).toLocaleString();
  const detail = `Applied ${when}${preview.branch === null ? "" : ` on ${preview.branch}`}:\n${listed(preview.titles)}`;
  if (!(await confirm("Undo the last sync?", [detail, ...preview.warnings].join("\n\n"), "Undo"))) return;
  const result = await attempt(services, project, "Undoing the last sync", (options) =>
    undo(services, project, options),
  );
  if (result) void inform(withDataReport("The last sync was undone.", result));
}

/** Resolves to undefined if rows are in the way and the user leaves them there. */
export async function undo({ engine }: Services, project: string, options: CallOptions): Promise<Applied | undefined> {
  let result = await engine.call("lockstep/undo", { project, conflicts: "stop" }, options);
  if (result.outcome === "undecided") {
    if (!(await mayGoOn(result.conflicts))) return undefined;
    result = await engine.call("lockstep/undo", { project, conflicts: "shelve" }, options);
  }
  return result.outcome === "applied" ? result : undefined;
}

function mayGoOn(conflicts: readonly Conflict[]): Promise<boolean> {
  const rows = listed(conflicts.map(({ rows, table, reason }) => `${counted(rows, "row")} of ${table}: ${reason}`));
  if (conflicts.every(({ isUnmigrated }) => isUnmigrated))
    return confirm("Some rows have not been through a migration.", `${rows}\n\nThey stay so.`, "Undo anyway");
  if (conflicts.every(({ isDoubt }) => isDoubt))
    return confirm("Some rows can be read in two ways.", `${rows}\n\nThey keep the branch's values.`, "Undo anyway");
  const hasLost = conflicts.some(({ lostColumn }) => lostColumn);
  const ofLost = hasLost ? " Rows whose values cannot be found get the default or a neutral value." : "";
  const detail = `${rows}\n\nRows that are set aside on the shelf come back when they fit again.${ofLost}`;
  const button = hasLost ? "Undo anyway" : "Set them aside and undo";
  return confirm("Some rows do not fit the earlier schema.", detail, button);
}
