// Version 1 of the record of migrations kept patches in place of journals. They cannot be turned into journals, so they
// stay as they are until their migration is taken back. This is all that the rest of Lockstep sees of them.
export { journalIdOf, Ledger, leftIn, notedIn } from "./ledger";
export { deletePatchesBut, Patch } from "./patch";
export { takeBackPatches } from "./take-back";
