// Tells which row is which between two states of a table that has no key.

/**
 * A query for the pairs `earlier_id`, `later_id` between two queries, each of which gives an `id` and `cells`.
 *
 * Equal rows pair up first, in the order of their ids. Of the rest, two rows are one if a cell, or all cells but one,
 * single them out on both sides, they agree in no fewer cells than they differ in, and neither has as good a rival.
 * So (Bob, 200) pairs with (Rob, 200), unless (Dan, 200) is left over as well.
 */
export function pairsBetween(earlier: string, later: string): string {
  const numbered = (
    query: string,
  ): string => `SELECT id, cells, row_number() OVER (PARTITION BY cells ORDER BY id) AS nth
    FROM (SELECT id, cells COLLATE "C" AS cells FROM (${query}) q) q`;
  return `
    WITH sides AS MATERIALIZED (
      SELECT e.id AS earlier_id, l.id AS later_id, cells FROM (${numbered(earlier)}) e FULL JOIN (${numbered(later)}) l USING (cells, nth)
    ), signs AS (
      SELECT earlier_id, later_id, at, is_single, sign
      FROM sides, generate_subscripts(cells, 1) at,
        LATERAL (VALUES (true, cells[at:at]), (false, cells[:at - 1] || cells[at + 1:])) v(is_single, sign)
      WHERE num_nulls(earlier_id, later_id) = 1
        AND (SELECT bool_or(earlier_id IS NULL) AND bool_or(later_id IS NULL) FROM sides)
    ), candidates AS (
      SELECT DISTINCT min(earlier_id) AS earlier_id, min(later_id) AS later_id FROM signs
      GROUP BY at, is_single, sign HAVING count(earlier_id) = 1 AND count(later_id) = 1
    ), scored AS (
      SELECT c.earlier_id, c.later_id, same FROM candidates c
        JOIN sides e ON e.earlier_id = c.earlier_id JOIN sides l ON l.later_id = c.later_id,
        LATERAL (SELECT count(*) FILTER (WHERE a = b) AS same, count(*) FILTER (WHERE a IS DISTINCT FROM b) AS other
          FROM unnest(e.cells, l.cells) u(a, b)) compared
      WHERE same > 0 AND same >= other
    ), ranked AS (
      SELECT earlier_id, later_id, count(*) OVER (PARTITION BY earlier_id ORDER BY same DESC)
        + count(*) OVER (PARTITION BY later_id ORDER BY same DESC) AS places FROM scored
    )
    SELECT earlier_id, later_id FROM sides WHERE num_nulls(earlier_id, later_id) = 0
    UNION ALL SELECT earlier_id, later_id FROM ranked WHERE places = 2`;
}
