import type { BaseObject } from "../kind";

/** How statements name any kind of type. */
export const TYPE_NAMING = {
  reference: (type: BaseObject): string => `TYPE ${type.name}`,
  privilege: (type: BaseObject, privilege: string): string => `${privilege} ON TYPE ${type.name}`,
};
