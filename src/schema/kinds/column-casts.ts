const INTEGERS = ["smallint", "integer", "bigint", "numeric"];

/** Whether every value of type `from` is a value of type `to`, and is written the same. */
export function widens(from: string, to: string): boolean {
  if (from === to) return true;
  if (INTEGERS.includes(from)) return INTEGERS.indexOf(to) > INTEGERS.indexOf(from);
  const length = (type: string): number => {
    const match = /^(?:text|character varying(?:\((\d+)\))?)$/.exec(type);
    return match ? Number(match[1] ?? Infinity) : NaN;
  };
  const [, digits, scale] = /^numeric\((\d+),(\d+)\)$/.exec(from) ?? [];
  const [, newDigits, newScale] = /^numeric\((\d+),(\d+)\)$/.exec(to) ?? [];
  if (digits) return to === "numeric" || (scale === newScale && Number(newDigits) >= Number(digits));
  return length(to) >= length(from);
}

const FAMILIES = [
  /^(smallint|integer|bigint|numeric(\(.*\))?|real|double precision)$/,
  /^(date|timestamp.*zone)$/,
  /^jsonb?$/,
  /^(integer|boolean)$/,
];

export function hasDirectCast(from: string, to: string): boolean {
  return (
    [from, to].some((type) => widens(type, "text")) || FAMILIES.some((family) => family.test(from) && family.test(to))
  );
}

/**
 * The cast for ALTER COLUMN TYPE. One that is not direct only has to be valid, as those values are converted while they
 * are out of the table. Every type has a cast to and from text.
 */
export function castBetween(from: string, to: string): string {
  if (widens(from, to)) return "";
  return hasDirectCast(from, to) ? `::${to}` : `::text::${to}`;
}
