import * as v from "valibot";
import type { FromPage } from "../protocol/page";

const Texts = v.array(v.string());

const Choices = v.strictObject({
  only: v.optional(Texts),
  renames: v.optional(Texts),
  fills: v.optional(v.record(v.string(), v.string())),
  conflicts: v.optional(v.picklist(["stop", "shelve"])),
});

// Strict, so that nothing but these fields can ever reach the engine.
const Message = v.variant("type", [
  v.strictObject({
    type: v.picklist(["ready", "refresh", "cancel", "undo", "remedy", "dismissAll", "showShelf", "writeMigration"]),
  }),
  v.strictObject({ type: v.picklist(["choose", "copySql"]), choices: Choices }),
  v.strictObject({ type: v.literal("apply"), choices: Choices, digest: v.pipe(v.string(), v.nonEmpty()) }),
  v.strictObject({ type: v.literal("dismissed"), ids: Texts }),
  v.strictObject({ type: v.picklist(["ignore", "keep", "reveal", "copyChangeSql"]), id: v.string() }),
  v.strictObject({ type: v.literal("forgetRename"), from: v.string() }),
]);

export function parsePageMessage(data: unknown): FromPage | undefined {
  const result = v.safeParse(Message, data);
  return result.success ? result.output : undefined;
}
