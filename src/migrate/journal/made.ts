import { inWorkingOrder } from "../../plan/renames";
import { nameParts, qualified } from "../../postgres/quote";
import type { Rename } from "../../protocol/review";
import type { Event } from "./events";

/** The qualified name that a table or a column has after the renames of one statement. */
export function renamed(name: string, renames: readonly Rename[]): string {
  return inWorkingOrder(renames).reduce((now, { kind, from, to }) => {
    if (kind === "column") return now === from ? qualified(...nameParts(from).with(2, nameParts(to)[2] ?? "")) : now;
    return kind === "table" && (now === from || now.startsWith(`${from}.`)) ? to + now.slice(from.length) : now;
  }, name);
}

/** The tables and columns that a migration has made so far, under the names that they have now. */
export class Made {
  private names = new Set<string>();

  get all(): string[] {
    return [...this.names];
  }

  has(table: string, column?: string): boolean {
    return this.names.has(table) || this.names.has(`${table}.${column}`);
  }

  add(table: string, column?: string): void {
    if (!this.has(table)) this.names.add(column === undefined ? table : `${table}.${column}`);
  }

  remove(name: string): void {
    this.names = new Set(this.all.filter((other) => other !== name && !other.startsWith(`${name}.`)));
  }

  follow(event: Event): void {
    if (event.kind === "created") this.add(event.table);
    else if (event.kind === "added") this.add(event.table, event.column);
    else if (event.kind === "dropped") this.remove(event.table);
    else if (event.kind === "removed") this.remove(`${event.table}.${event.column}`);
    else if (event.kind === "renamed") this.names = new Set(this.all.map((name) => renamed(name, event.renames)));
  }
}

/** A qualified column's table, and its own quoted name. For a table, that is empty. */
export function splitName(name: string): [table: string, column: string] {
  const parts = nameParts(name);
  return [qualified(...parts.slice(0, 2)), qualified(...parts.slice(2))];
}
