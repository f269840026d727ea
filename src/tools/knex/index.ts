import { knexfile } from "./knexfile";
import { migrations } from "./migrations";

export const knex = [knexfile, migrations];
