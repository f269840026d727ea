/** Runs a pending migration and records it. */
export const migrationId = (name: string): string => `migration:${name}`;
/** Runs data statements that may have run before. */
export const rerunId = (name: string): string => `rerun:${name}`;
/** Takes back an applied migration. */
export const revertId = (name: string): string => `revert:${name}`;
/** Repairs the rest of a history table. */
export const historyId = (table: string): string => `history:${table}`;
