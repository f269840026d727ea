import { randomUUID } from "node:crypto";
import { open, rename, rm } from "node:fs/promises";
import { messageOf, UserError, withCleanUp } from "../errors";
import { csvLine } from "../protocol/csv";
import type { Project } from "../protocol/project";
import type { Run } from "../sync/run";
import { readShelfItem } from "../sync/shelf-items";

/** A spreadsheet reads a file without this mark in the system's old encoding. */
const BYTE_ORDER_MARK = "\ufeff";

/** Writes an item as CSV, and returns how many rows. A file that is there is only replaced by a whole one. */
export async function exportShelfItem(project: Project, id: string, file: string, run: Run): Promise<number> {
  const draft = `${file}.${randomUUID()}.tmp`;
  const cannotWrite = (cause: unknown): never => {
    throw new UserError("usage", `Cannot write ${file}: ${messageOf(cause)}`, { cure: "Choose another place.", cause });
  };
  const handle = await open(draft, "wx").catch(cannotWrite);
  const write = (): Promise<number> =>
    readShelfItem(project, { id }, run, async ({ columns }, batches) => {
      let count = 0;
      await handle.appendFile(BYTE_ORDER_MARK + csvLine(columns)).catch(cannotWrite);
      for await (const rows of batches) {
        await handle.appendFile(rows.map(csvLine).join("")).catch(cannotWrite);
        count += rows.length;
      }
      return count;
    });
  return withCleanUp(
    async () => {
      const count = await withCleanUp(write, () => handle.close());
      await rename(draft, file).catch(cannotWrite);
      return count;
    },
    () => rm(draft, { force: true }),
  );
}
