import * as v from "valibot";
import type { FromPage, FromShelfPage } from "../protocol/page";

const Texts = v.array(v.string());

const Choices = v.strictObject({
  only: v.optional(Texts),
  renames: v.optional(Texts),
  fills: v.optional(v.record(v.string(), v.string())),
  conflicts: v.optional(v.picklist(["stop", "shelve"])),
});

const Verdict = v.strictObject({
  state: v.picklist(["selected", "unselected", "dismissed"]),
  because: v.optional(v.string()),
});

// Strict, so that nothing but these fields can ever reach the engine.
const Message = v.variant("type", [
  v.strictObject({
    type: v.picklist(["ready", "refresh", "cancel", "undo", "dismissAll", "showShelf", "writeMigration", "fork"]),
  }),
  v.strictObject({ type: v.picklist(["choose", "copySql"]), choices: Choices }),
  v.strictObject({ type: v.literal("apply"), choices: Choices, digest: v.pipe(v.string(), v.nonEmpty()) }),
  v.strictObject({ type: v.literal("remedy"), label: v.string() }),
  v.strictObject({
    type: v.literal("decided"),
    digest: v.string(),
    picks: v.array(v.strictTuple([v.string(), Verdict])),
    renames: Texts,
    fills: v.record(v.string(), v.string()),
  }),
  v.strictObject({ type: v.picklist(["ignore", "keep", "reveal", "copyChangeSql"]), id: v.string() }),
  v.strictObject({ type: v.literal("forgetRename"), from: v.string() }),
]);

export function parsePageMessage(data: unknown): FromPage | undefined {
  const result = v.safeParse(Message, data);
  return result.success ? result.output : undefined;
}

const ShelfMessage = v.variant("type", [
  v.strictObject({ type: v.picklist(["ready", "restore", "export", "discard"]) }),
  v.strictObject({ type: v.literal("turn"), offset: v.pipe(v.number(), v.safeInteger(), v.minValue(0)) }),
]);

export function parseShelfMessage(data: unknown): FromShelfPage | undefined {
  const result = v.safeParse(ShelfMessage, data);
  return result.success ? result.output : undefined;
}
