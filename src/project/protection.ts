// A protected database stays so whichever address leads to it.
import type { ServerIdentity } from "../postgres/server-identity";
import type { Project } from "../protocol/project";
import { forgetProtection, hasProtection } from "../workspace/consents";
import { identityOf } from "../workspace/hosts";
import {
  forgetProtectedDatabase,
  protectedDatabases,
  storeProtectedDatabase,
  type ProtectedDatabase,
} from "../workspace/protections";
import { identityOfDatabase, isProtected, unprotect } from "./guard";

/** A database as its server knows it. */
export interface FoundDatabase {
  readonly server: ServerIdentity;
  readonly name: string;
  /** Absent if it does not exist. */
  readonly oid?: number;
}

/** The address for which the user has protected this database, if they have. One that is at such an address is noted. */
export function protectedAddress(project: Project, found: FoundDatabase): string | undefined {
  const all = protectedDatabases();
  const same = all.filter((each) => isSame(each, found));
  if (!isProtected(project)) return same[0]?.address ?? unvisitedAddress(found, all);
  const address = identityOfDatabase(project);
  const { server, name, oid = 0 } = found;
  const isNoted = same.some(
    (each) => each.address === address && (server.id === undefined || each.server === server.id),
  );
  if (!isNoted) storeProtectedDatabase({ address, server: server.id, name, oid });
  return address;
}

/** Lifts it under every address, and returns the other ones. `found` is absent where the server cannot be asked. */
export function forgetProtections(project: Project, found: FoundDatabase | undefined): string[] {
  const own = identityOfDatabase(project);
  const all = protectedDatabases();
  // Another server that was once at this address keeps its protection.
  const lifted = all.filter((each) => (found ? isSame(each, found) : each.address === own));
  const unvisited = found && unvisitedAddress(found, all);
  const addresses = new Set([...lifted.map(({ address }) => address), ...(unvisited ? [unvisited] : [])]);
  unprotect(project);
  for (const address of addresses) forgetProtection(address);
  for (const database of lifted) forgetProtectedDatabase(database);
  return [...addresses].filter((address) => address !== own);
}

function isSame(known: ProtectedDatabase, { server, name, oid }: FoundDatabase): boolean {
  // One that was made anew has its name still, and one that was renamed its OID.
  if (known.server !== undefined && server.id !== undefined)
    return known.server === server.id && (known.name === name || known.oid === oid);
  return known.name === name && (oid === undefined || known.oid === oid);
}

/** A protected address that Lockstep has not connected to since may be the one where the server says that it listens. */
function unvisitedAddress({ server, name }: FoundDatabase, all: readonly ProtectedDatabase[]): string | undefined {
  const address = identityOf({ host: server.host ?? "localhost", port: server.port, database: name });
  return hasProtection(address) && !all.some((each) => each.address === address) ? address : undefined;
}
