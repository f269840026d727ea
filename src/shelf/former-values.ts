import { withoutNestedLoops } from "../postgres/joins";
import { attempt } from "../postgres/savepoint";
import { inTimeZone, UTC } from "../postgres/time-zone";
import { converterOf } from "./convert";
import { noteFormerType, type FormerType } from "./former-types";
import { cellOf, NOTES, ROWS, within, type Stage } from "./stage";
import { inUtc, showsTimeZone, typeOf, type Column } from "./value-type";

/** Gives the staged rows the originals that a former type stands for. */
export async function attachFormerValues(
  stage: Stage,
  column: Column,
  { type: from, timeZone }: FormerType,
): Promise<void> {
  const { session, job } = stage;
  const now = typeOf(column, job.actions.live);
  const noted = stage.slotsWhere((slot) => slot.column === column.column && slot.kind === "originals");
  const slot = stage.slotFor({ ...job.origin, kind: "originals", column: column.column, type: from });
  for (const batch of stage.batches.filter(({ table, ancestors }) => [table, ...ancestors].includes(column.table))) {
    const isOfType = batch.columns.some((own) => own.column === column.column && own.type.name === now.name);
    const cell = isOfType && cellOf(batch, column.column);
    if (!cell) continue;
    const insert = (former: string): Promise<number> =>
      withoutNestedLoops(session, () =>
        session.run(`
        INSERT INTO ${NOTES} SELECT rid, ${slot}, former
        FROM (SELECT rid, ${cell} AS cell, ${former} AS former FROM ${ROWS} r WHERE ${within([batch])} AND NOT EXISTS (
          SELECT FROM ${NOTES} n WHERE n.rid = r.rid AND slot = ANY ('{${noted.join()}}')) OFFSET 0) texts
        WHERE former <> cell AND former::${from.base}::${now.name}::text = ${showsTimeZone(now) ? `cell::${now.name}::text` : "cell"}`),
      );
    const converter = await converterOf(stage, cell, now, from);
    await inTimeZone(session, timeZone, async () => {
      if ((await attempt(session, () => insert(converter.quick))).refusal) await insert(await converter.careful());
    });
  }
  if (timeZone !== UTC && showsTimeZone(from))
    await session.run(`UPDATE ${NOTES} n SET value = ${inUtc("n.value", from)} WHERE n.slot = ${slot}`);
  await noteFormerType(session, column);
}
