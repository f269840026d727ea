import type { BaseObject, ObjectId } from "./object";
import type { Column, Default, Identity, Inheritance, Partition, Table } from "./tables";

export type { BaseObject, ObjectId };

/**
 * `untie` and then `release` statements run before any table is emptied, and `late` ones after rows are back in.
 * All others run in between.
 */
export type Phase = "untie" | "release" | "main" | "late";

export interface PhasedStatement {
  readonly sql: string;
  readonly phase: Phase;
}

/** `false` and `null` stand for no statement. */
export type Statements = readonly (string | PhasedStatement | false | null)[];

/** The kinds that other kinds look up. */
interface Parts {
  readonly table: Table;
  readonly column: Column;
  readonly default: Default;
  readonly identity: Identity;
  readonly partition: Partition;
  readonly inheritance: Inheritance;
  readonly index: BaseObject & { readonly definition: string };
  readonly "foreign-key": BaseObject;
}

/** What a kind may look up in a schema. An `ObjectIndex` is one, and knows the types of all kinds besides. */
export interface SchemaView {
  get(id: ObjectId | undefined): BaseObject | undefined;
  find<K extends keyof Parts>(kind: K, name: string): Parts[K] | undefined;
  partsOf(id: ObjectId): readonly BaseObject[];
  partsOfKind<K extends keyof Parts>(id: ObjectId, kind: K): Parts[K][];
  dependentsOf(id: ObjectId): readonly BaseObject[];
  heirsOf(id: ObjectId): readonly BaseObject[];
  linkOf(part: BaseObject): Partition | Inheritance | undefined;
}

/** What a kind may ask about the plan that it is writing SQL for. */
export interface PlanView {
  readonly version: number;
  readonly live: SchemaView;
  readonly target: SchemaView;
  /** Whether the object is created, for the first time or again. */
  isCreated(id: ObjectId | undefined): boolean;
  /** Whether the object is dropped, for good or to be created again. */
  isDropped(id: ObjectId | undefined): boolean;
  /** Whether the object is written into the statement that creates its parent. */
  isInlined(id: ObjectId): boolean;
  /** Whether PostgreSQL passes the parent table's statements down to this part. */
  followsParentTable(object: BaseObject): boolean;
  /** Whether a new column gets shelved values before it has to be NOT NULL. */
  awaitsValues(id: ObjectId): boolean;
}

export type Rebuild = "rebuild" | "rebuild-parent";
type Alter<T> = (after: T, before: T, plan: PlanView) => Statements | Rebuild;
/** `uncompared` marks a fact that follows from the name, or that is no difference. */
type Rule<T> = Alter<T> | Rebuild | "uncompared";

interface Behaviour<T extends BaseObject> {
  readonly kind: T["kind"];
  /** In plain words. Default: the kind, with spaces. */
  readonly noun?: string;
  /** One row for each object: the columns of `identify`, and one for each attribute. */
  query(version: number): string;
  /** For a rare kind, a cheap FROM clause that has rows wherever the query has. Planning the query costs far more. */
  readonly sign?: string;
  /** How COMMENT ON, ALTER ... OWNER and DROP name the object. */
  reference?(object: T): string;
  /** How GRANT names one privilege on the object. */
  privilege?(object: T, privilege: string): string;
  /** Turns a GRANT or REVOKE into the statement that this kind needs for it. */
  wrapGrant?(object: T, statement: string): string;
  create(object: T, plan: PlanView): Statements;
  /** Default: DROP and the reference. */
  drop?(object: T, plan: PlanView): Statements;
  /** The definition that a person reads, where `create` is not the clearest. */
  describe?(object: T, plan: PlanView): string;
  /** Whether the object is written into its parent's CREATE. `if-possible` gives way to a dependency cycle. */
  inline?(object: T, plan: PlanView): "always" | "if-possible" | "never";
  /** Other names that the object takes up, such as that of a constraint's index. */
  claims?(object: T): readonly string[];
  /** Objects that must be there first, although `pg_depend` does not say so. */
  follows?(object: T, plan: PlanView): readonly ObjectId[];
  /** Objects that must be rebuilt when this one is dropped, although `pg_depend` does not say so. */
  displaces?(object: T, plan: PlanView): readonly ObjectId[];
  /** Whether creating or dropping the object takes a new parent, as no ALTER would do it. */
  needsNewParent?(object: T, plan: PlanView): boolean;
  /** Whether PostgreSQL creates the parent table's object by adopting this inherited one, which thus comes first. */
  isAdopted?(object: T): boolean;
  /** Whether altering the object in place needs this dependent out of the way. */
  disturbs?(after: T, before: T, dependent: BaseObject): boolean;
  /** Makes the object let go of what it depends on, and take hold again, where dropping it would cost too much. */
  park?(before: T, plan: PlanView): Statements | Rebuild;
  unpark?(after: T, before: T, plan: PlanView): Statements;
  /** A stand-in with the same name and shape and few dependencies, which breaks a cycle. `create` replaces it. */
  stub?(object: T): Statements;
  /** Drops the object together with the functions that it is in a cycle with. Default: the stand-in takes its place first. */
  dropCycle?(object: T): Statements;
  /** True for an object that only carries settings of something else. Nothing depends on it, and no DROP removes it. */
  readonly isSetting?: boolean;
  /** True for an object that is nothing but its grants, and so does not exist without any. */
  readonly isOnlyGrants?: boolean;
}

interface Definition<T extends BaseObject> extends Behaviour<T> {
  /** What to do when each attribute differs. Rules run in this order, and one shared by several attributes runs once. */
  readonly attributes: { readonly [A in Exclude<keyof T, keyof BaseObject>]: Rule<T> };
}

export interface Kind<T extends BaseObject> extends Behaviour<T> {
  /** The names of the attributes that differ. */
  differences(before: T, after: T): string[];
  alter(before: T, after: T, plan: PlanView): Statements | Rebuild;
}

export function defineKind<T extends BaseObject>({ attributes, ...behaviour }: Definition<T>): Kind<T> {
  const rules = Object.entries<Rule<T>>(attributes).filter(([, rule]) => rule !== "uncompared");
  const differing = (before: T, after: T): typeof rules =>
    rules.filter(([name]) => !sameValue(Reflect.get(before, name), Reflect.get(after, name)));
  return {
    ...behaviour,
    differences: (before, after) => differing(before, after).map(([name]) => name),
    alter(before, after, plan) {
      const results = [...new Set(differing(before, after).map(([, rule]) => rule))].map((rule) =>
        typeof rule === "function" ? rule(after, before, plan) : rule,
      );
      if (results.includes("rebuild-parent")) return "rebuild-parent";
      if (results.includes("rebuild")) return "rebuild";
      return results.flatMap((result) => (typeof result === "string" ? [] : result));
    },
  };
}

/** An attribute that an older release did not store counts as null. */
export function sameValue(a: unknown, b: unknown): boolean {
  return (a ?? null) === (b ?? null) || (typeof a === "object" && JSON.stringify(a) === JSON.stringify(b));
}
