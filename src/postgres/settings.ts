/**
 * Fixes, until the transaction ends, every setting that changes how a value or a definition is written or read as text.
 * Shelved values are stored in this form, so it must never change.
 */
export const CANONICAL_TEXT: Readonly<Record<string, string>> = {
  DateStyle: "ISO, YMD",
  IntervalStyle: "postgres",
  TimeZone: "UTC",
  extra_float_digits: "3",
  bytea_output: "hex",
  lc_monetary: "C",
  xmloption: "content",
  array_nulls: "on",
  standard_conforming_strings: "on",
  quote_all_identifiers: "off",
  transform_null_equals: "off",
};

export const CANONICAL_TEXT_SETTINGS = Object.entries(CANONICAL_TEXT)
  .map(([name, value]) => `SET LOCAL ${name} = '${value}'`)
  .join("; ");
