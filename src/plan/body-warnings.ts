import type { ObjectIndex } from "../schema/object-index";
import type { Change } from "./changes";
import { lastName, wordsIn } from "./needs";
import { shortName } from "./wording";

/** Returns a function that warns of routines whose body still names a table, view or column that a change removes. */
export function bodyWarnings(target: ObjectIndex): (change: Change) => string[] {
  const routines = [...target.ofKind("function"), ...target.ofKind("procedure")].map((routine) => ({
    routine,
    words: wordsIn(routine.source?.replace(/--.*|\/\*.*?\*\//g, " ") ?? ""),
    // A trigger's body names columns through NEW and OLD, without the table.
    tables: target.dependentsOf(routine.id).flatMap((user) => (user.kind === "trigger" ? user.table : [])),
  }));
  return ({ action, object }) => {
    if (action !== "drop" || !["table", "view", "materialized-view", "column"].includes(object.kind)) return [];
    return routines
      .filter(({ words }) => words.has(lastName(object.name)))
      .filter(
        ({ words, tables }) =>
          object.kind !== "column" || words.has(lastName(object.table)) || tables.includes(object.table),
      )
      .map(
        ({ routine }) =>
          `The body of the ${routine.kind} ${shortName(routine.name)} still names ${shortName(object.name)}.`,
      );
  };
}
