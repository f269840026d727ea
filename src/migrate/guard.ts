// A migration that was taken back without a journal has changed the old rows already. When it runs again, triggers
// keep its data statements off those rows, and let them do their work on the rows that are new or edited.
import type { Effect } from "../model/migrations/facts";
import { partsOfMark } from "../model/migrations/marks";
import type { Statement } from "../model/sql/statement";
import { literal, nameParts } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { TableEntry } from "../shelf/entry";
import { WATCHER } from "../shelf/quiet";
import type { Work } from "./engine";
import type { Event } from "./journal/events";
import { renamed, type Made } from "./journal/made";
import { assignmentsOf, reachOf, type Reach } from "./journal/reach";
import { exists } from "./journal/store";
import { arrayOf, cellOf, cellsOf, fieldOf, fieldsNamed, ownRows, readTable, storedFields } from "./journal/tables";
import type { Field, Table } from "./journal/tables";
import { inputsOf } from "./journal/varying";
import { NEWS, type News } from "./news";
import type { PutBack } from "./put-back";
import type { Unjournaled } from "./record";
import { parentsOf } from "./take-back-unjournaled";

export class Guard {
  /** The qualified names of the migration's own tables and columns that have their data back. */
  private placed = new Set<string>();

  constructor(
    private readonly work: Work,
    private readonly past: Unjournaled,
    private readonly parts: { made: Made; news: News; putBack: PutBack; entries: readonly TableEntry[] },
  ) {}

  hasRun(digest: string): boolean {
    return this.past.statements?.some((statement) => statement.digest === digest) ?? true;
  }

  /** Whether an earlier text of the migration wrote the same place, with a statement that it has no more. */
  replacesOne({ writes = [] }: Effect, digests: readonly string[]): boolean {
    const gone = this.past.statements?.filter(({ digest }) => !digests.includes(digest)) ?? [];
    const isOwn = (written: string): boolean =>
      this.parts.made.all.some((name) =>
        nameParts(name)
          .slice(1)
          .every((part) => partsOfMark(written).includes(part)),
      );
    const stays = (written: string): boolean =>
      !isOwn(written) && !this.past.undone.some((done) => [written, "*"].includes(done));
    return gone.some((statement) => statement.writes.some((written) => writes.includes(written) && stays(written)));
  }

  /** Gives the tables that are there already the rows that the down section deleted, as statements may refer to those. */
  async begin(): Promise<void> {
    for (const entry of this.past.undone.length > 0 ? this.parts.entries : []) {
      const isDue = entry.kind === "rows" && (await exists(this.work.session, entry));
      if (isDue && (await this.parts.putBack.place(entry))) await this.parts.putBack.spend(entry);
    }
  }

  /** Gives back their data to the tables and columns that a statement has just made or converted. */
  async after(events: readonly Event[]): Promise<void> {
    const { entries, news } = this.parts;
    for (const event of events) {
      if (event.kind === "renamed") this.placed = new Set([...this.placed].map((name) => renamed(name, event.renames)));
      if (event.kind !== "created" && event.kind !== "added" && event.kind !== "retyped") continue;
      const column = event.kind === "created" ? undefined : event.column;
      for (const entry of entries.filter((each) => each.table === event.table && columnOf(each) === column)) {
        const table = (await exists(this.work.session, entry))
          ? await readTable(this.work.session, entry.table)
          : undefined;
        if (!table) continue;
        const isPlaced = await this.place(entry, event.kind === "retyped" ? column : undefined);
        if (isPlaced && entry.kind !== "rows" && !this.past.seen) await news.beside(table, entry);
      }
    }
  }

  /** At the migration's end. Returns what has found no place. */
  async finish(): Promise<TableEntry[]> {
    const left: TableEntry[] = [];
    for (const entry of this.parts.entries) {
      if (!(await exists(this.work.session, entry))) continue;
      const isPlaced = this.placed.has(nameOf(entry)) || (await this.place(entry, columnOf(entry), { isLate: true }));
      if (isPlaced) await this.parts.putBack.spend(entry);
      else left.push(entry);
    }
    return left;
  }

  /** `edited` names the column whose values stay in the rows where it has been edited since. */
  private async place(entry: TableEntry, edited: string | undefined, { isLate = false } = {}): Promise<boolean> {
    const { session } = this.work;
    const { news, putBack, made } = this.parts;
    const table = await readTable(session, entry.table);
    const isReplaced = table && entry.kind === "rows" && !table.isBlank && (news.isEmpty || table.key.length === 0);
    if (isReplaced && made.has(table.name)) await attempt(session, () => session.run(`DELETE FROM ${ownRows(table)}`));
    const isUnedited = (now: Table): string => {
      const own = edited === undefined ? undefined : news.of(now, "t");
      const isOwn = isLate && made.has(now.name, edited);
      return own
        ? `NOT EXISTS (SELECT FROM ${own} AND (${isOwn} OR ${fieldOf(now, edited ?? "")?.number} = ANY (news.changed)))`
        : "true";
    };
    const isPlaced = await putBack.place(entry, isUnedited);
    if (isPlaced) this.placed.add(nameOf(entry));
    return isPlaced;
  }

  /** Undefined where the statement has nothing left to do. Otherwise the SQL that sets the triggers, and that removes them. */
  async triggersFor(
    statement: Statement,
    { kind }: Effect,
    settings: string,
  ): Promise<{ set: string; remove: string } | undefined> {
    const { session } = this.work;
    const { news } = this.parts;
    const reach = await reachOf(session, statement);
    const assigned = [...assignmentsOf(statement.tree).keys()];
    const isFree = (table: Table): boolean =>
      assigned.length > 0
        ? fieldsNamed(table, assigned).some((field) => !this.isDone(table, field))
        : !this.isDone(table);
    const isTruncate = statement.tree !== undefined && "TruncateStmt" in statement.tree;
    const isPlain = kind === "rows" && reach.tables.length > 0 && !/^\s*create\b/i.test(statement.text);
    if (isPlain && (news.isEmpty || isTruncate) && !reach.tables.some(isFree)) return undefined;
    const [set, names]: [string[], string[]] = [[], []];
    for (const table of reach.tables) {
      const name = `pg_temp.${WATCHER}_guard_${table.oid}()`;
      const code = literal(await this.codeFor(table, reach));
      names.push(name);
      set.push(`CREATE FUNCTION ${name} RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER ${settings} AS ${code}`);
      set.push(
        `CREATE TRIGGER ${WATCHER}_guard BEFORE INSERT OR UPDATE OR DELETE ON ${table.name} FOR EACH ROW EXECUTE FUNCTION ${name}`,
      );
    }
    return { set: set.join(";\n"), remove: names.length > 0 ? `DROP FUNCTION ${names.join(", ")} CASCADE` : "" };
  }

  private async codeFor(table: Table, { code }: Reach): Promise<string> {
    const { news, made } = this.parts;
    const newParents: string[] = [];
    const recorded = this.past.parents.filter((key) => key.table === table.name);
    for (const { column, parent } of news.isEmpty ? [] : [...recorded, ...(await parentsOf(this.work, table))]) {
      const [field, other] = [fieldOf(table, column), await readTable(this.work.session, parent)];
      if (field && other && news.has(other))
        newParents.push(
          `EXISTS (SELECT FROM ${news.lookUp(other.oid, [cellOf(field, "NEW")])} AND news.changed IS NULL)`,
        );
    }
    const isNoted = newParents.length > 0 && table.key.length > 0 && made.has(table.name);
    if (isNoted) await news.expect(table);
    const note = `INSERT INTO ${NEWS} VALUES (${table.oid}, ${arrayOf(cellsOf(fieldsNamed(table, table.key), "NEW"))}, NULL);`;
    const own = news.of(table, "OLD");
    const inputs = fieldsNamed(table, inputsOf(code, table)).map(({ number }) => number);
    const fields = storedFields(table);
    const done = fields.filter((field) => this.isDone(table, field));
    const keeps = done.map((field) => {
      const causes = made.has(table.name, field.column) ? inputs : [field.number];
      return `IF NOT edited && '{${causes.join()}}' THEN NEW.${field.column} := OLD.${field.column}; END IF;`;
    });
    return `#variable_conflict use_variable
      DECLARE edited int[] := '{}';
      BEGIN
        IF TG_OP = 'INSERT' THEN
          IF NOT (${[String(!this.isDone(table)), ...newParents].join(" OR ")}) THEN RETURN NULL; END IF;
          ${isNoted ? note : ""} RETURN NEW;
        END IF;
        ${own ? `SELECT news.changed INTO edited FROM ${own}; IF NOT FOUND THEN edited := '{}'; END IF;` : ""}
        IF TG_OP = 'DELETE' THEN
          IF ${this.isDone(table)} AND edited = '{}' AND pg_trigger_depth() = 1 THEN RETURN NULL; END IF;
          RETURN OLD;
        END IF;
        IF edited IS NULL THEN RETURN NEW; END IF;
        IF edited = '{}' AND ${done.length === fields.length} THEN RETURN NULL; END IF;
        ${keeps.join("\n")}
        RETURN NEW;
      END`;
  }

  /** Whether the old rows have had the migration's work on a column, or without one its inserts and deletes. */
  private isDone(table: Table, field?: Field): boolean {
    const { made, entries } = this.parts;
    if (made.has(table.name)) {
      const waits = entries.some((entry) => entry.kind === "rows" && !this.placed.has(entry.table));
      return this.placed.has(table.name) || (this.past.statements !== undefined && !waits);
    }
    if (!this.past.statements && this.parts.putBack.isFresh(table.oid)) return false;
    if (field && made.has(table.name, field.column)) return this.placed.has(`${table.name}.${field.column}`);
    if (!field) return true;
    const place = [nameParts(table.name)[1], ...nameParts(field.column)].join(".");
    const isIt = (mark: string): boolean =>
      mark === `column:${place}` || (mark.startsWith("column:") && mark.endsWith(`.${place}`));
    return !this.past.undone.some((mark) => mark === "*" || isIt(mark));
  }
}

const columnOf = (entry: TableEntry): string | undefined => (entry.kind === "rows" ? undefined : entry.column);
const nameOf = (entry: TableEntry): string => (entry.kind === "rows" ? entry.table : `${entry.table}.${entry.column}`);
