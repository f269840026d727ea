// A table and those of its parts that are written into one statement, so that their kinds look each other up.
import type { BaseObject, Options } from "./object";

/** As `pg_attribute` has it: plain, external, main or extended. */
export type Storage = "p" | "e" | "m" | "x";

export interface Table extends BaseObject<"table"> {
  readonly partitionBy: string | null;
  /** The columns that the partition key uses. PostgreSQL will not retype or drop them. */
  readonly keyColumns: readonly string[] | null;
  readonly ofType: string | null;
  readonly unlogged: boolean;
  readonly accessMethod: string | null;
  readonly tablespace: string | null;
  readonly options: Options;
  readonly rowSecurity: boolean;
  readonly forceRowSecurity: boolean;
  /** Set for a foreign table. */
  readonly server: string | null;
  readonly serverOptions: Options;
  /** Dropped columns count towards PostgreSQL's limit of 1,600 for as long as the table lives. */
  readonly usedColumnSlots: number;
}

/** The planner and storage settings of a column of a table or a materialized view. Null is the default. */
export interface Tuning {
  readonly table: string;
  readonly column: string;
  readonly statistics: number | null;
  readonly storage: Storage | null;
  readonly typeStorage: Storage;
  readonly compression: "p" | "l" | null;
  readonly options: Options;
}

/** From version 18, NOT NULL is a constraint. It is recorded only where it is not the plain one with the usual name. */
export interface NotNullConstraint {
  readonly name: string;
  readonly valid: boolean;
  readonly noInherit: boolean;
}

export interface Column extends BaseObject<"column">, Tuning {
  readonly type: string;
  readonly collation: string | null;
  readonly notNull: boolean;
  readonly notNullName: string | null;
  readonly notNullConstraint: NotNullConstraint | null;
  readonly generated: string | null;
  readonly virtual: boolean;
  /** Whether only INHERITS gives the table this column. Never set in a partition. */
  readonly inheritedOnly: boolean;
  readonly serverOptions: Options;
}

/** Apart from its column, because a default may call a function that needs the table. */
export interface Default extends BaseObject<"default"> {
  readonly table: string;
  readonly column: string;
  readonly expression: string;
}

/** What sequences and identity columns share. The numbers are text, as they are 64 bits wide. */
export interface Counter {
  readonly type: string;
  readonly start: string;
  readonly increment: string;
  readonly min: string;
  readonly max: string;
  readonly cache: string;
  readonly cycle: boolean;
  readonly unlogged: boolean;
}

export interface Identity extends BaseObject<"identity">, Counter {
  readonly table: string;
  readonly column: string;
  readonly sequence: string;
  readonly always: boolean;
}

/** That a table is attached to another. The table is made and dropped on its own, as pg_dump does it. */
export interface Partition extends BaseObject<"partition"> {
  readonly of: string;
  readonly bound: string;
}

export interface Inheritance extends BaseObject<"inheritance"> {
  readonly parents: readonly string[];
}

export function isColumn(object: BaseObject | undefined): object is Column {
  return object?.kind === "column";
}
