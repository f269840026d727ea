// SQL migrations beside a dump that do not build from nothing, in a database with no history of them. Only the schema
// shows how far they have run, and taking it from the dump would pass over what the later ones do to rows.
import type { Summary } from "../../model/migrations/facts";
import type { Folder } from "../../model/migrations/folder";
import { indexByObjectName } from "../../model/migrations/object-names";
import type { SqlTool } from "../../model/migrations/tool";
import type { SchemaEffect } from "../../model/migrations/schema-effects";
import { differencesBetween } from "../../plan/differences";
import type { Project } from "../../protocol/project";
import type { Unsynced } from "../../protocol/review";
import type { ObjectIndex } from "../../schema/object-index";
import { textIn, Texts } from "../texts";

export interface Unloaded {
  readonly tool: SqlTool;
  readonly folder: Folder;
}

interface Circumstances {
  readonly project: Project;
  readonly live: ObjectIndex;
  readonly dump: ObjectIndex;
  isIgnored(name: string): boolean;
}

const mayChangeRows = (summary: Summary | undefined): boolean =>
  !summary || summary.data.length > 0 || summary.effects.some(({ does }) => does === "rename" || does === "retype");

/** Names the first that may be pending and may change rows. Until it has run, a sync changes nothing. */
export async function pendingAmong(
  { tool, folder }: Unloaded,
  { project, live, dump, isIgnored }: Circumstances,
): Promise<Unsynced | undefined> {
  const differences = differencesBetween(live, dump);
  if (differences.size === 0) return undefined;
  const inLive = indexByObjectName(live);
  const inDump = indexByObjectName(dump);
  const isUndone = ({ does, objectName }: SchemaEffect): boolean => {
    if (does === "create") return inDump.has(objectName) && !inLive.has(objectName);
    if (does === "drop" || does === "rename") return inLive.has(objectName) && !inDump.has(objectName);
    return differences.has(inDump.get(objectName)?.id ?? "");
  };
  const texts = new Texts(project, tool, folder);
  const files = tool.list(folder);
  const summaries = await Promise.all(files.map((file) => texts.summaryOf(textIn(tool, folder, file, project))));
  const lacksPartOfDump = dump.all.some(({ id }) => differences.has(id));
  const firstUndone = summaries.findIndex((summary) => summary?.effects.some(isUndone) ?? lacksPartOfDump);
  if (firstUndone < 0) return undefined;
  // One that only changes rows leaves no sign of having run.
  const lastDone = summaries.findLastIndex((summary, at) => at < firstUndone && !!summary?.effects.length);
  const held = files.find(({ name }, at) => at > lastDone && mayChangeRows(summaries[at]) && !isIgnored(name));
  if (!held) return undefined;
  return {
    reason: `${held.name} may be pending, and Lockstep cannot run it, as the migrations do not load. Nothing is changed meanwhile.`,
    cure: `Repair them, or run it yourself. To take the schema from the model without it, add "migration:${held.name}" to "ignore" in lockstep.json.`,
    location: { file: folder.absolute(held.path), line: 1 },
  };
}
