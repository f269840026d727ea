import { declaredSchema } from "./declared-schema";
import { migrations } from "./migrations";

export const supabase = [declaredSchema, migrations];
