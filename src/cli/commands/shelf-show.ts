import { csvLine } from "../../protocol/csv";
import type { ShelfPage } from "../../protocol/review";
import { counted, shortName } from "../../protocol/wording";
import { readShelfItem, shelfPage } from "../../sync/shelf-items";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { JSON_VERSION } from "../terminal";
import { harmless, localTime, styled, table, type Line } from "../text";
import { cellOf } from "../views/outcome";

const FIRST_ROWS = 50;

export interface ShowOptions {
  readonly id: string;
  readonly csv?: boolean;
  readonly limit?: number;
}

export async function showCommand(context: Context, { id, csv, limit }: ShowOptions): Promise<ExitCode> {
  const { options, run, terminal } = context;
  const project = await context.projectForDatabase();
  if (!csv && !options.json) {
    terminal.print(pageLines(await shelfPage(project, { id, limit: limit ?? FIRST_ROWS }, run)));
    return EXIT.done;
  }
  await readShelfItem(project, { id, limit }, run, async ({ item, columns }, batches) => {
    const json = (value: unknown): string => harmless(JSON.stringify(value));
    const head = `${json({ version: JSON_VERSION, item, columns }).slice(0, -1)},"rows":[`;
    let separator = "\n";
    await terminal.printData(csv ? csvLine(columns) : head);
    for await (const rows of batches) {
      const text = csv ? rows.map(csvLine).join("") : separator + rows.map(json).join(",\n");
      if (!(await terminal.printData(text))) return;
      separator = ",\n";
    }
    if (!csv) await terminal.printData("\n]}\n");
  });
  return EXIT.done;
}

function pageLines({ item, columns, rows }: ShelfPage): Line[] {
  const { object, branch, shelvedAt, reason, obstacle } = item;
  const more = item.rows - rows.length;
  return [
    [
      styled("bold", shortName(object)),
      `, shelved ${branch ? `from ${branch} ` : ""}on ${localTime(shelvedAt)}: ${reason}.`,
    ],
    ...(obstacle ? [`It cannot come back now: ${obstacle}.`] : []),
    "",
    ...table(
      columns,
      rows.map((row) => row.map(cellOf)),
      "",
    ),
    ...(more > 0
      ? [styled("dim", `and ${counted(more, "more row")}: --csv or --json prints all, and values in full`)]
      : []),
  ];
}
