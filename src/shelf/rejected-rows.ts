// Finds the rows that new constraints would refuse, and the rows that depend on those, by reading alone. That is possible
// where a constraint is over columns that stay as they are.
import { isStructural } from "../plan/differences";
import type { Actions } from "../plan/actions";
import { shortName } from "../plan/wording";
import { nameParts } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import type { Conflict } from "../protocol/review";
import type { ObjectOfKind, SchemaObject } from "../schema/schema";
import { keepsText } from "./moves";
import { isOrphan, orphanReason } from "./foreign-keys";
import { SAMPLE_LENGTH, SAMPLE_ROWS } from "./reload";
import { precedence } from "./stage";
import { columnsOf, foreignKeysAround, rootOf, rowsIn, treeOf } from "./tables";
import { textOf, typeOf } from "./value-type";

/** Their places are held in memory and written into queries. For more, a reload is the faster way too. */
const MOST_ROWS = 50_000;
const UNIQUE_INDEX =
  /USING btree \((.*?)\)(?: INCLUDE \(.*?\))?(?: NULLS NOT DISTINCT)?(?: WITH \(.*?\))?(?: WHERE (.*))?$/s;

type Rule = ObjectOfKind<"check" | "foreign-key" | "constraint" | "index">;

/** Rows of one plain table that go for one reason. */
export interface Group {
  /** The constraint that refuses them. */
  readonly rule?: string;
  /** What they go because of in the end: that constraint, or the one that refuses the rows which they depend on. */
  readonly cause?: string;
  readonly reason: string;
  readonly table: string;
  readonly oid: number;
  readonly places: string[];
  rows: number;
}

/** Whether a constraint can be tried on the rows as they are. */
export function canProbe(object: Rule, actions: Actions): boolean {
  const { live } = actions;
  const isSteady = (id: string): boolean => {
    const used = live.get(id);
    if (used?.kind === "column") return keepsText(used, actions);
    // A function of the model's would be the model's code running on the live database.
    return used?.kind === "function"
      ? !actions.differences.has(id)
      : !!used || ["constraint", "index"].includes(actions.target.get(id)?.kind ?? "");
  };
  if (object.kind === "constraint" && !object.uniqueColumns) return false;
  return live.find("table", object.table)?.server === null && !object.inheritedFrom && object.dependsOn.every(isSteady);
}

export function refusesRows(object: SchemaObject): object is Rule {
  if (object.kind === "check" || object.kind === "foreign-key") return object.valid;
  return object.kind === "constraint" || (object.kind === "index" && object.definition.startsWith("CREATE UNIQUE"));
}

/** The constraints that the plan adds or changes, and that can be probed. Those that a row breaks on its own come first. */
export function newRulesOf(actions: Actions): Rule[] {
  const rank = ({ kind }: Rule): number => ["check", "foreign-key", "constraint", "index"].indexOf(kind);
  return [...actions.differences.values()]
    .flatMap((own) => (own.action !== "drop" && isStructural(own) && refusesRows(own.object) ? own.object : []))
    .filter((rule) => canProbe(rule, actions))
    .sort((a, b) => rank(a) - rank(b));
}

/** The tables, and all whose rows can depend on theirs. */
export function withDependentTables(tables: readonly string[], { live, target }: Actions): string[] {
  const treeAround = (table: string): string[] => treeOf(rootOf(table, live), live);
  const reached = new Set(tables.flatMap(treeAround));
  for (const table of reached) {
    for (const key of [live, target].flatMap((side) => foreignKeysAround([table], side)))
      if (key.references === table) for (const child of treeAround(key.table)) reached.add(child);
  }
  return [...reached];
}

export class RejectedRows {
  readonly groups: Group[] = [];
  /** False where there may be more: too many to list, or behind a constraint that cannot be probed. */
  isComplete = true;

  /** It reads in the session's open transaction. */
  constructor(
    private readonly session: Session,
    private readonly actions: Actions,
    private readonly most = MOST_ROWS,
  ) {}

  async findRefusedBy(rules: readonly Rule[]): Promise<void> {
    for (const rule of rules) {
      const { reason, refused } = this.probeFor(rule);
      await this.find(rule.table, refused, { reason, rule: rule.id, cause: rule.id });
    }
  }

  /** Adds the rows `child` that `condition` picks, and those that depend on them. */
  async find(table: string, condition: string, why: Pick<Group, "reason" | "rule" | "cause">): Promise<void> {
    const { live, target } = this.actions;
    const bereft = (await this.add(table, condition, why)) ? [table] : [];
    for (const parent of bereft) {
      const tree = treeOf(rootOf(parent, live), live);
      for (const key of foreignKeysAround(tree, target)) {
        if (!tree.includes(key.references) || !key.valid || !live.find("table", key.table)) continue;
        if (!canProbe(key, this.actions)) this.isComplete = false;
        else {
          const isBereft = `(${key.columns.map((name) => `child.${name}`).join(", ")}) IN (
            SELECT ${key.referencedColumns.join(", ")} FROM ${rowsIn(key.references, live)} t WHERE ${this.isGone("t")})`;
          const because = { reason: orphanReason(key), rule: key.id, cause: why.cause };
          if (await this.add(key.table, `${isBereft} AND ${this.lacksParent(key)}`, because)) bereft.push(key.table);
        }
      }
    }
  }

  /** SQL for whether a row has been found. */
  isGone(alias: string, groups: readonly Group[] = this.groups): string {
    const tests = groups.map(
      ({ oid, places }) => `${alias}.tableoid = ${oid} AND ${alias}.ctid = ANY ('{"${places.join('","')}"}'::tid[])`,
    );
    return `(${tests.join(" OR ") || "false"})`;
  }

  async conflicts(): Promise<Conflict[]> {
    const { live } = this.actions;
    const conflicts: Conflict[] = [];
    for (const group of this.groups) {
      const columns = columnsOf(rootOf(group.table, live), live);
      const cells = columns.map(
        (column) => `left(${textOf(`t.${column.column}`, typeOf(column, live))}, ${SAMPLE_LENGTH}) COLLATE "C"`,
      );
      const sample = await this.session.rows<{ cells: (string | null)[] }>(`
        SELECT ARRAY[${cells.join(", ")}]::text[] AS cells FROM ONLY ${group.table} t
        WHERE ${this.isGone("t", [{ ...group, places: group.places.slice(0, SAMPLE_ROWS) }])} ORDER BY t.ctid`);
      conflicts.push({
        ...{ changeId: group.cause, table: shortName(group.table), reason: group.reason, rows: group.rows },
        sample: {
          columns: columns.map(({ column }) => nameParts(column).join()),
          rows: sample.map((row) => row.cells),
        },
      });
    }
    return conflicts;
  }

  /** Returns whether there are new rows to follow. */
  private async add(table: string, condition: string, why: Pick<Group, "reason" | "rule" | "cause">): Promise<boolean> {
    const room = Math.min(this.most, 2 ** 31 - 1) - this.groups.reduce((total, { places }) => total + places.length, 0);
    const { result: found } = await attempt(this.session, () =>
      this.session.rows<Pick<Group, "table" | "oid" | "places" | "rows">>(`
        SELECT format('%I.%I', nspname, relname) AS "table", c.oid, rows, places[:${Math.max(room, SAMPLE_ROWS)}]::text[] AS places
        FROM (SELECT child.tableoid AS oid, count(*)::int AS rows, array_agg(child.ctid ORDER BY child.ctid) AS places
              FROM ${rowsIn(table, this.actions.live)} child WHERE ${condition} AND NOT ${this.isGone("child")} GROUP BY 1) found
          JOIN pg_catalog.pg_class c USING (oid) JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace ORDER BY 1`),
    );
    for (const own of found ?? []) {
      const known = this.groups.find(({ oid, rule }) => oid === own.oid && rule === why.rule);
      if (known && known.rows > known.places.length) continue;
      if (!known) this.groups.push({ ...own, ...why });
      else Object.assign(known, { rows: known.rows + own.rows, places: known.places.concat(own.places) });
    }
    const isListed = !!found?.every(({ rows, places }) => rows === places.length && rows <= room);
    this.isComplete &&= isListed;
    return isListed && found?.length !== 0;
  }

  private lacksParent(key: ObjectOfKind<"foreign-key">): string {
    return isOrphan(
      key,
      `(SELECT * FROM ${rowsIn(key.references, this.actions.live)} t WHERE NOT ${this.isGone("t")})`,
    );
  }

  private probeFor(rule: Rule): { reason: string; refused: string } {
    if (rule.kind === "foreign-key") return { reason: orphanReason(rule), refused: this.lacksParent(rule) };
    if (rule.kind === "check") {
      const test = rule.definition.replace(/^CHECK | NO INHERIT$/g, "");
      return { reason: `they fail the check ${rule.constraint}`, refused: `NOT ${test}` };
    }
    const [, written, predicate = "true"] = UNIQUE_INDEX.exec(rule.definition) ?? [];
    const key = rule.uniqueColumns?.join(", ") ?? written;
    const table = rowsIn(rule.table, this.actions.live);
    const isCompared = rule.definition.includes("NULLS NOT DISTINCT") ? "true" : `num_nulls(${key}) = 0`;
    const { joins, order } = precedence(rule.table, this.actions);
    const rivals = `SELECT * FROM (
        SELECT t.tableoid AS relation, t.ctid AS place, dense_rank() OVER same AS rank, count(*) OVER same AS size
        FROM ${table} t WHERE ${isCompared} AND ${predicate} AND NOT ${this.isGone("t")}
        WINDOW same AS (ORDER BY ${key} RANGE CURRENT ROW)) ranked WHERE size > 1`;
    const later = `SELECT relation, place FROM (
        SELECT rivals.relation, rivals.place, row_number() OVER (PARTITION BY rivals.rank ${order || "ORDER BY t.ctid"}) AS nth
        FROM (${rivals}) rivals JOIN ${table} t ON (t.tableoid, t.ctid) = (rivals.relation, rivals.place) ${joins}) numbered WHERE nth > 1`;
    return { reason: `another row has the same ${key}`, refused: `(child.tableoid, child.ctid) IN (${later})` };
  }
}
