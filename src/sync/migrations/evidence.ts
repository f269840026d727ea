import type { MigrationFacts } from "../../model/migrations/facts";
import { indexByMark, mark, partsOfName, type Mark } from "../../model/migrations/marks";
import type { Trace } from "../../model/migrations/traces";
import { qualified } from "../../postgres/quote";
import type { Rename } from "../../protocol/review";
import type { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";

/** What the live schema says of one migration, whatever the history table does. */
export interface Evidence {
  /** Something that it brings about is not so. */
  readonly isLacking: boolean;
  /** Something that it alone makes is there. */
  readonly isShown: boolean;
  /** What it drops is gone or what it alters is as in the model, which could also be so without it. */
  readonly isHinted: boolean;
}

/** Reads the live schema as the witness of which migrations it has had. */
export class Witness {
  readonly live: ReadonlyMap<Mark, SchemaObject>;
  readonly model: ReadonlyMap<Mark, SchemaObject>;
  /** For each thing done to each object, the migrations that do it. */
  private readonly doers = new Map<string, MigrationFacts[]>();
  private readonly renamings: { readonly at: number; readonly from: Mark; readonly to: Mark }[];

  constructor(
    private readonly migrations: readonly MigrationFacts[],
    schemas: { readonly live: ObjectIndex; readonly model: ObjectIndex },
  ) {
    this.live = indexByMark(schemas.live);
    this.model = indexByMark(schemas.model);
    for (const migration of migrations) {
      for (const trace of migration.traces) {
        const key = trace.does === "rename" ? this.keyOf("create", trace.to) : this.keyOf(trace.does, trace.mark);
        const known = this.doers.get(key) ?? [];
        if (known.at(-1) !== migration) this.doers.set(key, [...known, migration]);
      }
    }
    this.renamings = migrations.flatMap(({ traces }, at) =>
      traces.flatMap((trace) => (trace.does === "rename" ? { at, from: trace.mark, to: trace.to } : [])),
    );
  }

  /** `unapplied` are the earlier migrations that the database is known not to have had. */
  evidenceOf(migration: MigrationFacts, unapplied: ReadonlySet<MigrationFacts>): Evidence {
    const signs = migration.traces.map((trace) => this.signOf(trace, migration, unapplied));
    return {
      isLacking: signs.includes("lacking"),
      isShown: signs.includes("shown"),
      isHinted: signs.includes("hinted"),
    };
  }

  /** The name that an object has in the end, after the renames of `migration` and of those after it. */
  finalMark(start: Mark, migration: MigrationFacts): Mark {
    const first = this.migrations.indexOf(migration);
    const follow = (current: Mark, { from, to }: { from: Mark; to: Mark }): Mark => {
      const [table, renamed] = [from, to].map((relation) => `${relation.replace(/^relation:/, "column:")}.`);
      return current === from
        ? to
        : table && current.startsWith(table)
          ? renamed + current.slice(table.length)
          : current;
    };
    return this.renamings.filter(({ at }) => at >= first).reduce(follow, start);
  }

  /** Whether the database may hold the object under a name that it had earlier. */
  hasUnderOldName(final: Mark): boolean {
    return this.renamings.some(({ at, from, to }) => {
      const migration = this.migrations[at];
      if (!migration || !this.live.has(from) || this.model.has(from)) return false;
      const renamed = this.model.get(this.finalMark(to, migration));
      return renamed !== undefined && [this.model.get(final)?.id, this.model.get(final)?.parent].includes(renamed.id);
    });
  }

  /** Whether `migration` or a later one gives the column another default. */
  isRedefaulted(column: Mark, migration: MigrationFacts): boolean {
    const last = this.doers.get(this.keyOf("redefault", column))?.at(-1);
    return last !== undefined && this.migrations.indexOf(last) >= this.migrations.indexOf(migration);
  }

  /** The renames that the migrations spell out, each from an old name to the name in the model. */
  renames(): Rename[] {
    return this.renamings.flatMap(({ at, from, to }): Rename[] => {
      const migration = this.migrations[at];
      const final = migration ? this.finalMark(to, migration) : to;
      const object = this.model.get(final);
      const kind = object?.kind === "enum" ? "label" : object?.kind;
      if (!object || this.model.has(from) || (kind !== "table" && kind !== "column" && kind !== "label")) return [];
      const now = [...partsOfName(object.name), ...(kind === "label" ? partsOfMark(final).slice(-1) : [])];
      const old = partsOfMark(from);
      return [{ kind, from: qualified(...now.slice(0, now.length - old.length), ...old), to: qualified(...now) }];
    });
  }

  /** The model's tables that a text with these words may write to. */
  tablesAmong(words: readonly string[]): Mark[] {
    return words.map((word) => mark("relation", [word])).filter((table) => this.model.get(table)?.kind === "table");
  }

  private signOf(trace: Trace, migration: MigrationFacts, unapplied: ReadonlySet<MigrationFacts>): string | undefined {
    const subject = trace.does === "rename" ? trace.to : trace.mark;
    const doers = this.doers.get(this.keyOf(trace.does === "rename" ? "create" : trace.does, subject)) ?? [];
    const [current, wanted] = [this.live.get(subject), this.model.get(subject)];
    // What a later migration does again says nothing of this one.
    if (doers.at(-1) !== migration) return undefined;
    switch (trace.does) {
      case "create":
      case "rename":
        return wanted && (!current ? "lacking" : doers.length === 1 ? "shown" : undefined);
      case "drop": {
        if (wanted) return undefined;
        const maker = this.doers.get(this.keyOf("create", subject))?.at(-1);
        return current ? "lacking" : maker && maker !== migration && !unapplied.has(maker) ? "hinted" : undefined;
      }
      case "alter":
        if (current?.kind !== "column" || wanted?.kind !== "column") return undefined;
        return current.type === wanted.type && current.notNull === wanted.notNull ? "hinted" : "lacking";
      case "redefault":
        return undefined;
    }
  }

  /** One migration may name the schema of an object where another does not. */
  private keyOf(does: string, subject: Mark): string {
    const known = subject.startsWith("label:") ? undefined : (this.model.get(subject) ?? this.live.get(subject));
    return `${does} ${known?.id ?? subject.replace(":public.", ":")}`;
  }
}

function partsOfMark(subject: Mark): string[] {
  return subject.slice(subject.indexOf(":") + 1).split(".");
}
