// What no branch has made, and the user has chosen to keep.
import * as v from "valibot";
import { UserError } from "../errors";
import { readText, writeText } from "../files";
import { fileOfClone } from "./home";

const FORMAT = 1;
const Stored = v.object({ version: v.literal(FORMAT), ids: v.array(v.string()) });

export function keptIds(root: string): string[] {
  const file = fileOfClone(root, "kept");
  const text = readText(file);
  if (text === undefined) return [];
  const stored = v.safeParse(v.pipe(v.string(), v.parseJson(), Stored), text);
  if (stored.success) return stored.output.ids;
  throw new UserError("settings", `The list of kept objects in ${file} is damaged, or from a newer Lockstep.`, {
    cure: "Update Lockstep, or delete that file and choose Keep again.",
  });
}

export function keep(root: string, id: string): void {
  const stored = { version: FORMAT, ids: [...new Set([...keptIds(root), id])] };
  writeText(fileOfClone(root, "kept"), `${JSON.stringify(stored, null, 2)}\n`);
}
