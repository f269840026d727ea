import { appendFile } from "node:fs/promises";
import writeFileAtomic from "write-file-atomic";
import { messageOf, UserError } from "../errors";
import { csvLine } from "../protocol/csv";
import type { Project } from "../protocol/project";
import type { Run } from "../project/run";
import { readShelfItem } from "../sync/shelf-items";

/** A spreadsheet reads a file without this mark in the system's old encoding. */
const BYTE_ORDER_MARK = "\ufeff";

/** Writes an item as CSV, and returns how many rows. A file that is there is only replaced by a whole one. */
export async function exportShelfItem(project: Project, id: string, file: string, run: Run): Promise<number> {
  let count = 0;
  const fill = (draft: string): Promise<void> =>
    readShelfItem(project, { id }, run, async ({ columns }, batches) => {
      await appendFile(draft, BYTE_ORDER_MARK + csvLine(columns));
      for await (const rows of batches) {
        await appendFile(draft, rows.map(csvLine).join(""));
        count += rows.length;
      }
    });
  try {
    await writeFileAtomic(file, "", { tmpfileCreated: fill });
  } catch (cause) {
    const isOfFile = cause instanceof Error && "syscall" in cause;
    if (!isOfFile) throw cause;
    throw new UserError("usage", `Cannot write ${file}: ${messageOf(cause)}`, { cure: "Choose another place.", cause });
  }
  return count;
}
