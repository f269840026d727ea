import type { CopyStmt } from "libpg-query";
import { ident, literal, qualified } from "../../postgres/quote";
import type { Statement } from "./statement";
import { bodiesOf, bodyOf, partsOf, stringsOf } from "./tree";

type Row = (string | null)[];
const ESCAPES: Readonly<Record<string, string>> = { b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v" };

/** The INSERT that does what a `COPY ... FROM stdin` and its rows do, so that it runs like any other statement. */
export function insertForCopy(statement: Statement, copy: CopyStmt, data: string): Statement | undefined {
  const options = new Map(
    bodiesOf(copy.options, "DefElem").map(({ defname, arg }) => {
      const flag = bodyOf(arg, "Boolean");
      return [defname, bodyOf(arg, "String")?.sval ?? String(flag ? Boolean(flag.boolval) : true)];
    }),
  );
  const all =
    options.get("format") === "csv"
      ? csvRows(data, options.get("delimiter") ?? ",", options.get("null") ?? "", options.get("quote") ?? '"')
      : textRows(data, options.get("delimiter") ?? "\t", options.get("null") ?? "\\N");
  const rows = /^(false|off)$/.test(options.get("header") ?? "off") ? all : all.slice(1);
  if (rows.length === 0) return undefined;
  const columns = copy.attlist ? ` (${stringsOf(copy.attlist).map(ident).join(", ")})` : "";
  const values = rows.map((row) => `(${row.map(literal).join(", ")})`).join(",\n");
  return {
    ...statement,
    text: `INSERT INTO ${qualified(...partsOf(copy.relation))}${columns} OVERRIDING SYSTEM VALUE VALUES\n${values}`,
    tree: { InsertStmt: { relation: copy.relation } },
    copied: true,
  };
}

function textRows(data: string, delimiter: string, nullText: string): Row[] {
  const lines = data === "" ? [] : data.replace(/\n$/, "").split("\n");
  return lines.map((line) => {
    const fields: string[] = [];
    let start = 0;
    for (let at = 0; at < line.length; at++) {
      if (line[at] === "\\") at++;
      else if (line[at] === delimiter) {
        fields.push(line.slice(start, at));
        start = at + 1;
      }
    }
    return [...fields, line.slice(start)].map((field) => (field === nullText ? null : unescaped(field)));
  });
}

function unescaped(field: string): string {
  return field.replace(
    /((?:\\(?:[0-7]{1,3}|x[\da-fA-F]{1,2}))+)|\\(.)/g,
    (_, codes: string | undefined, char: string) => {
      if (codes === undefined) return ESCAPES[char] ?? char;
      const bytes = codes.split("\\").slice(1);
      return Buffer.from(
        bytes.map((code) => (code[0] === "x" ? parseInt(code.slice(1), 16) : parseInt(code, 8))),
      ).toString();
    },
  );
}

function csvRows(data: string, delimiter: string, nullText: string, quote: string): Row[] {
  const rows: Row[] = [];
  let row: Row = [];
  let field = "";
  let wasQuoted = false;
  let inQuotes = false;
  for (let at = 0; at < data.length; at++) {
    const char = data.charAt(at);
    if (char === quote && inQuotes && data[at + 1] === quote) field += data.charAt(++at);
    else if (char === quote) [inQuotes, wasQuoted] = [!inQuotes, true];
    else if (inQuotes || (char !== delimiter && char !== "\n")) field += char;
    else {
      row.push(!wasQuoted && field === nullText ? null : field);
      [field, wasQuoted] = ["", false];
      if (char === "\n") {
        rows.push(row);
        row = [];
      }
    }
  }
  return rows;
}
