/** Runs a pending migration's data statements and records it. */
export const migrationId = (name: string): string => `migration:${name}`;
/** Runs data statements that may have run before. */
export const rerunId = (name: string): string => `rerun:${name}`;
/** Takes back what a migration that the branch does not have did to data. */
export const revertId = (name: string): string => `revert:${name}`;
/** Mends the rest of a history table. */
export const historyId = (table: string): string => `history:${table}`;
