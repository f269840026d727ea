// Ecto's migrations.
import { eachAt, wordsIn, type Language } from "./calls";

export const ELIXIR: Language = {
  body: (text) =>
    text
      .replace(/^([ \t]+)def down(\(\))? do[ \t]*\r?\n[^]*?^\1end\b/m, "")
      .replace(/^[ \t]+def down(\(\))?, do: .*/m, "")
      .replace(/^defmodule [\w.]+/m, "")
      .replace(/\buse Ecto\.Migration(?![\w.])/, "")
      .replace(/\bdef (change|up)\b/g, "")
      .replace(/^[ \t]*@(disable_ddl_transaction|disable_migration_lock) true\b/gm, "")
      .replace(/^[ \t]*@moduledoc (false|"""[^]*?""")/m, ""),
  literals: new RegExp(
    [
      String.raw`#.*`,
      String.raw`"""(?<textBelow>[^]*?)"""`,
      String.raw`"(?<text>(?:[^"\\]|\\.)*)"`,
      String.raw`:"(?<nameQuoted>[^"\\]*)"`,
      String.raw`:(?<name>\w+)`,
      String.raw`(?<key>[a-z_]\w*):(?=\s)`,
    ].join("|"),
    "y",
  ),
  harmless: wordsIn("do end alter index unique_index constraint references fragment flush"),
  adds: eachAt(0, "create create_if_not_exists add add_if_not_exists timestamps"),
  alters: eachAt(0, "drop drop_if_exists remove remove_if_exists modify"),
  implied: (call) => (call === "timestamps" ? ["inserted_at", "updated_at"] : []),
  renames: wordsIn("rename"),
  types: wordsIn(`string text citext integer bigint float decimal boolean date time naive_datetime utc_datetime
    naive_datetime_usec utc_datetime_usec binary binary_id id uuid map jsonb array`),
};
