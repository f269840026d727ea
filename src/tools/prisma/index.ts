import { migrations } from "./migrations";
import { schema } from "./schema";

export const prisma = [schema, migrations];
