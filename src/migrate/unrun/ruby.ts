// Active Record's migrations.
import { eachAt, wordsIn, type Language } from "./calls";

const TYPES = `string text citext integer bigint float decimal numeric boolean date datetime time timestamp timestamptz
  interval binary json jsonb hstore uuid inet cidr macaddr enum virtual tsvector primary_key`;

export const RUBY: Language = {
  body: (text) =>
    text
      .replace(/^([ \t]+)def (self\.)?down[ \t]*\r?\n[^]*?^\1end\b/m, "")
      .replace(/^class [\w:]+ < ActiveRecord::Migration(\[[\d.]+\])?/m, "")
      .replace(/\bdef (self\.)?(change|up)\b( =)?/g, "")
      .replace(/\braise ActiveRecord::IrreversibleMigration\b/g, ""),
  literals: new RegExp(
    [
      String.raw`#.*`,
      String.raw`<<[~-]'?SQL'?(?:\.squish|\.strip)?\)?[ \t]*\r?\n(?<textBelow>[^]*?)^[ \t]*SQL\r?$`,
      String.raw`"(?<text>(?:[^"\\]|\\.)*)"`,
      String.raw`'(?<textQuoted>(?:[^'\\]|\\.)*)'`,
      String.raw`%[iw]\[(?<textList>[\w\s]*)\]`,
      String.raw`:(?<name>\w+)`,
      String.raw`(?<key>[a-z_]\w*):(?!:)`,
    ].join("|"),
    "my",
  ),
  harmless: wordsIn(`do end reversible up down safety_assured disable_ddl_transaction! change_table
    index add_index remove_index rename_index foreign_key add_foreign_key remove_foreign_key
    validate_foreign_key check_constraint add_check_constraint remove_check_constraint validate_check_constraint
    validate_constraint add_unique_constraint remove_unique_constraint add_exclusion_constraint
    remove_exclusion_constraint change_column_null change_null change_column_comment change_table_comment
    enable_extension disable_extension create_enum drop_enum add_enum_value create_schema`),
  adds: {
    ...eachAt(0, `create_table column references belongs_to timestamps ${TYPES}`),
    ...eachAt(1, "add_column add_reference add_belongs_to add_timestamps"),
    ...eachAt(2, "create_join_table"),
  },
  alters: {
    ...eachAt(0, "drop_table remove remove_references change change_default"),
    ...eachAt(1, "remove_column remove_columns remove_reference change_column change_column_default"),
  },
  implied(call, names) {
    if (call.endsWith("timestamps")) return ["created_at", "updated_at"];
    if (call === "create_join_table") return [names.slice(0, 2).sort().join("_")];
    return /references?$|belongs_to$/.test(call) ? names.flatMap((name) => [`${name}_id`, `${name}_type`]) : [];
  },
  fillsNulls: wordsIn("change change_column"),
  renames: wordsIn("rename rename_column rename_table rename_enum_value"),
  types: wordsIn(TYPES),
};
