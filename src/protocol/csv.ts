/** A spreadsheet takes a cell that begins so for a formula, also behind white space. The escapes are full-width signs. */
const FORMULA = /^(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])/;
const NUMBER = /^[+-]?\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i;

/** One line, as RFC 4180 has it. NULL is an empty field, and the empty text is `""`. */
export function csvLine(cells: readonly (string | null)[]): string {
  const fields = cells.map((cell) => {
    if (cell === null) return "";
    const text = FORMULA.test(cell) && !NUMBER.test(cell) ? `'${cell}` : cell;
    // Some spreadsheets split at semicolons or tabs.
    return text === "" || /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  });
  return `${fields.join(",")}\r\n`;
}
