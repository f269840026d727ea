import { folders, journal } from "./migrations";
import { schema } from "./schema";

export const drizzle = [schema, journal, folders];
