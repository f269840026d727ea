// What migrations have done to the settings of the database.
import * as v from "valibot";
import { StoredRecord } from "../../store/record";
import { SettingChange } from "./catalog";

const Made = v.object({
  ...SettingChange.entries,
  /** The user's own value, which stayed when the migration was taken back. */
  edited: v.optional(v.string()),
});
export type Made = v.InferOutput<typeof Made>;

const MigrationSettings = v.object({
  name: v.string(),
  digest: v.optional(v.string()),
  /** False while it is taken back. */
  isApplied: v.boolean(),
  changes: v.array(Made),
});
export type MigrationSettings = v.InferOutput<typeof MigrationSettings>;

/** In the order in which they ran. */
const Migrations = v.array(MigrationSettings);

export const DATABASE_SETTINGS = new StoredRecord(
  "database-settings",
  1,
  v.object({ version: v.literal(1), migrations: Migrations }),
);

/** What an operation changed, and the record as it was. */
export const SettingsReversal = v.object({ changes: v.array(SettingChange), migrations: Migrations });
export type SettingsReversal = v.InferOutput<typeof SettingsReversal>;
