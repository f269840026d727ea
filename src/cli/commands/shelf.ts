import { UserError } from "../../errors";
import type { Project } from "../../protocol/project";
import type { ShelfItem } from "../../protocol/review";
import { checkWritable } from "../../project/server-consents";
import { discardFromShelf, restoreFromShelf } from "../../sync/shelf";
import { listShelf } from "../../sync/shelf-items";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { counted, withCommas } from "../../protocol/wording";
import { localTime, sizeOf, styled, table, type Line } from "../text";
import { report } from "../views/outcome";
import { warningLines } from "../views/warnings";

export interface Selection {
  readonly ids: readonly string[];
  readonly all?: boolean;
  readonly unclaimed?: boolean;
}

export async function listCommand(context: Context): Promise<ExitCode> {
  const { options, run, terminal } = context;
  const shelf = await listShelf(await context.projectForDatabase(), run, { withClaims: true });
  const unclaimed = [...shelf.items, ...shelf.sides].filter((item) => item.unclaimed).length;
  if (options.json) terminal.printJson(shelf);
  else
    terminal.print([
      ...(shelf.items.length > 0 ? itemLines(shelf.items) : ["The shelf is empty."]),
      ...(shelf.sides.length > 0 ? ["", "Kept for the return of migrations:", ...itemLines(shelf.sides)] : []),
      ...(unclaimed > 0
        ? [
            `No local branch has a place for ${counted(unclaimed, "item")}: "lockstep shelf discard --unclaimed" deletes ${unclaimed > 1 ? "them" : "it"}.`,
          ]
        : []),
      ...warningLines(shelf.warnings),
    ]);
  return EXIT.done;
}

export async function restoreCommand(context: Context, selection: Selection): Promise<ExitCode> {
  const project = await context.projectForDatabase();
  const items = (await selectedItems(context, project, selection)).filter((item) => item.restorable || !selection.all);
  const result = await restoreFromShelf(
    project,
    items.map(({ id }) => id),
    context.run,
  );
  return report(context, result, ({ applied, data }) =>
    applied.length + data.length > 0 ? applied.map(({ title }) => title) : ["Nothing was restored."],
  );
}

export async function discardCommand(context: Context, selection: Selection): Promise<ExitCode> {
  const { options, run, terminal } = context;
  const project = await context.projectForDatabase();
  const items = await selectedItems(context, project, selection, { withSides: true });
  if (items.length > 0 && !options.yes) {
    if (options.json) terminal.printJson({ outcome: "not-confirmed", items });
    else terminal.print(itemLines(items));
    if (!(await context.agreed(`Delete ${counted(items.length, "item")} for good`))) return EXIT.undecided;
  }
  const discarded = await discardFromShelf(
    project,
    items.map(({ id }) => id),
    run,
    // With nothing listed, nobody was asked.
    { all: selection.all && (items.length > 0 || options.yes) },
  );
  if (options.json) terminal.printJson({ outcome: "discarded", discarded });
  else terminal.print([[styled("green", `Discarded ${counted(discarded, "item")}`), " from the shelf."]]);
  return EXIT.done;
}

/** An item is named by its id, or by its object. */
async function selectedItems(
  { run }: Context,
  project: Project,
  { ids, all = false, unclaimed = false }: Selection,
  { withSides = false } = {},
): Promise<ShelfItem[]> {
  const cure = 'Give ids or objects from "lockstep shelf list", or pass --all.';
  const ways = [ids.length > 0 && "items", all && "--all", unclaimed && "--unclaimed"].filter(Boolean);
  if (ways.length !== 1)
    throw new UserError("usage", ways.length > 1 ? `Both ${ways[0]} and ${ways[1]} are given.` : "No item is named.", {
      cure,
    });
  await checkWritable(project, run);
  let shelf = await listShelf(project, run, { withClaims: unclaimed, needsClaims: true });
  if (all && withSides && shelf.sides.length > 0) shelf = await listShelf(project, run, { withClaims: true });
  // While a return is possible, its sides go only by name.
  const sides = withSides ? shelf.sides.filter((item) => item.unclaimed || ids.includes(item.id)) : [];
  const items = [...shelf.items, ...sides];
  const isNamed = ({ id, object }: ShelfItem, name: string): boolean =>
    [id, object].includes(name) || object === `public.${name}`;
  const unknown = ids.find((name) => !items.some((item) => isNamed(item, name)));
  if (unknown !== undefined) throw new UserError("usage", `The shelf has no item ${unknown}.`, { cure });
  return items.filter((item) => all || (unclaimed && item.unclaimed) || ids.some((name) => isNamed(item, name)));
}

function itemLines(items: readonly ShelfItem[]): Line[] {
  const rows = items.map(({ id, object, branch, shelvedAt, rows, bytes, restorable, reason, unclaimed }) => [
    id,
    object,
    branch ?? "-",
    localTime(shelvedAt),
    withCommas(rows),
    sizeOf(bytes),
    restorable ? "yes" : "no",
    unclaimed ? `${reason}; no local branch has a place for it` : reason,
  ]);
  return table(["id", "object", "branch", "date", "rows", "size", "fits", "why"], rows, "");
}
