const TOKEN = /'(?:[^']|'')*'|"(?:[^"]|"")*"|[()[\]]| AND | OR |[^'"()[\] ]+|./gs;

interface Group {
  text: string;
  /** The boolean operator that joins the group's operands. */
  operator?: string;
  /** The operator of a group in parentheses that is all of this group so far. */
  leading?: string;
}

/**
 * PostgreSQL prints two forms of expression that it reads back as something else, so that an object made from its own
 * definition would differ from the original for ever. This writes them so that they are read as they were.
 *
 * - `a BETWEEN 1 AND 2 AND b` prints as `((.. AND ..) AND b)`, which the parser flattens. A cast of the inner group to
 *   boolean stops that, and leaves no trace.
 * - `varchar IN ('a', 'b')` prints as `(ARRAY[..])::text[]`, and the parser pushes that cast into the elements. It does
 *   not when the array already has a cast to its own type, which leaves no trace either.
 */
export function respell(sql: string): string {
  const outer: Group[] = [];
  let group: Group = { text: "" };
  for (const [token] of sql.matchAll(TOKEN)) {
    const enclosing = token === ")" || token === "]" ? outer.pop() : undefined;
    if (token === "(" || token === "[") {
      outer.push(group);
      group = { text: token };
    } else if (enclosing) {
      const isVarcharArray = token === ")" && /^\(ARRAY\[.*::character varying\]$/s.test(group.text);
      enclosing.leading = enclosing.text === "(" ? group.operator : undefined;
      enclosing.text += group.text + (isVarcharArray ? "::character varying[]" : "") + token;
      group = enclosing;
    } else {
      group.text += (group.leading === token ? "::boolean" : "") + token;
      group.leading = undefined;
      if (token === " AND " || token === " OR ") group.operator = token;
    }
  }
  return [...outer, group].map(({ text }) => text).join("");
}
