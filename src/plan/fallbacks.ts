// The catalogs do not say everything about what PostgreSQL will accept, and only the rows say whether they fit. So a
// plan that fails is made again with less done in place: the rows that do not fit are set aside, all rows are taken out
// first, or an object is rebuilt. Each keeps all data, so a fallback can only cost time.
import type { ObjectId } from "../schema/kind";
import type { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import type { Difference } from "./differences";
import type { Actions } from "./actions";
import { spellingOf } from "./spellings";

/** Data exceptions, violated constraints, errors raised by functions, and values too large for an index. */
const CAUSED_BY_ROWS = /^(22|23|P0|2F|38|39|54000|XX000)/;
const DEPENDENTS_EXIST = "2BP01";
const NEW_LABEL_USED = "55P04";
const NO_PRIVILEGE = "42501";

export class Fallbacks {
  readonly rebuild = new Set<ObjectId>();
  readonly reload = new Set<string>();
  readonly spellings = new Set<string>();
  expectsRejectedRows = false;
  private conflicts = 0;

  /** Returns whether any of them was not yet to be reloaded. */
  forTables(tables: readonly string[]): boolean {
    return addAll(this.reload, tables);
  }

  /** After PostgreSQL refused a statement for an object. Returns whether there is anything new to try. */
  forRefusal(code: string, id: ObjectId | undefined, actions: Actions): boolean {
    if (code === NEW_LABEL_USED) return addAll(this.rebuild, altered(actions.live.ofKind("enum"), actions));
    const object = actions.live.get(id) ?? actions.target.get(id ?? "");
    if (!object || code === NO_PRIVILEGE) return false;
    const isConstraint = ["check", "constraint", "index", "foreign-key"].includes(object.kind);
    if (code.startsWith("23") && isConstraint && actions.differences.has(object.id) && !this.expectsRejectedRows) {
      this.expectsRejectedRows = true;
      return true;
    }
    const whole = (actions.target.has(id) ? actions.target : actions.live).wholeOf(object);
    const reloads = (): boolean => addAll(this.reload, tablesAffectedBy(object, whole, actions));
    if (CAUSED_BY_ROWS.test(code) && reloads()) {
      // Finding them one at a time would take an attempt for each table.
      if (++this.conflicts === 3) addAll(this.reload, tablesWithNewConstraints(actions));
      return true;
    }
    if (code === DEPENDENTS_EXIST && addAll(this.rebuild, altered(actions.live.dependentsOf(object.id), actions)))
      return true;
    const persisting = [object, whole].filter((own) => actions.live.has(own.id) && !actions.isDropped(own.id));
    return (
      (!CAUSED_BY_ROWS.test(code) && reloads()) ||
      persisting.some((own) => own.kind !== "column" && addAll(this.rebuild, [own.id]))
    );
  }

  /** After the result was not what the plan promised. Returns whether there is anything new to try. */
  forMismatches(mismatches: readonly Difference[], actual: ObjectIndex, actions: Actions): boolean {
    const found = mismatches.map(({ id, object }) => {
      const { live, target } = actions;
      const whole = (target.has(id) ? target : actual).wholeOf(object);
      const made = actual.get(id);
      const wanted = target.get(id);
      const spelling = made && wanted && spellingOf(made, wanted);
      const candidates = spelling
        ? [object, ...(hasSameWords(made, wanted) ? tablesBelow(wanted, target) : [])]
        : [object, whole];
      const next = candidates.find(
        (own) => live.has(own.id) && !actions.isDropped(own.id) && (own.kind !== "column" || own.generated),
      );
      if (next) return addAll(this.rebuild, [next.id]);
      return !!spelling && addAll(this.spellings, [spelling]);
    });
    return found.includes(true);
  }
}

function addAll<T>(set: Set<T>, items: readonly T[]): boolean {
  const { size } = set;
  for (const item of items) set.add(item);
  return set.size > size;
}

function altered(objects: readonly SchemaObject[], actions: Actions): ObjectId[] {
  return objects.flatMap(({ id }) => (actions.all.get(id) === "alter" ? id : []));
}

/** The tables whose rows a statement for the object reads. */
function tablesAffectedBy(object: SchemaObject, whole: SchemaObject, { live }: Actions): string[] {
  const reached = new Set(live.has(whole.id) ? [whole] : []);
  if (object.kind === "partition")
    for (const parent of [live.find("table", object.of)]) if (parent) reached.add(parent);
  for (const own of reached) {
    for (const dependent of live.dependentsOf(own.id)) {
      const isBelow =
        own.kind === "table"
          ? dependent.kind === "inheritance"
          : ["column", "domain", "composite"].includes(dependent.kind);
      if (isBelow) reached.add(live.wholeOf(dependent));
    }
  }
  return [...reached].flatMap((own) => (own.kind === "table" ? own.name : []));
}

function tablesWithNewConstraints({ differences, live }: Actions): string[] {
  return [...differences.values()].flatMap(({ action, object, attributes }) => {
    const isUnique = object.kind === "index" && object.definition.startsWith("CREATE UNIQUE");
    const constrains =
      isUnique || ["check", "constraint", "foreign-key"].includes(object.kind) || attributes.includes("notNull");
    return action !== "drop" && constrains ? (live.get(object.parent)?.name ?? []) : [];
  });
}

/** A definition that lists all of a table's columns lists them in the table's order, which only a new table changes. */
function hasSameWords(a: SchemaObject, b: SchemaObject): boolean {
  const words = (object: SchemaObject): string =>
    ("definition" in object ? object.definition : "")
      .split(/[\s,()]+/)
      .sort()
      .join();
  return words(a) !== "" && words(a) === words(b);
}

function tablesBelow(object: SchemaObject, schema: ObjectIndex): SchemaObject[] {
  const used = object.dependsOn.flatMap((id) => schema.get(id) ?? []).map((own) => schema.wholeOf(own));
  return used.flatMap((own) =>
    own.kind === "table" ? [own] : own.kind === "function" ? tablesBelow(own, schema) : [],
  );
}
