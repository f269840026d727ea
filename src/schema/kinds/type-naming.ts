import type { BaseObject, Statements } from "../kind";

/** How statements name any kind of type. */
export const TYPE_NAMING = {
  reference: (type: BaseObject): string => `TYPE ${type.name}`,
  privilege: (type: BaseObject, privilege: string): string => `${privilege} ON TYPE ${type.name}`,
};

/**
 * A type and its support functions need each other, and PostgreSQL drops such a ring only with CASCADE.
 * Every other dependent has gone by then, and the functions are in the review.
 */
export function dropWithFunctions(type: BaseObject): Statements {
  return [`DROP TYPE ${type.name} CASCADE`];
}
