// What keeps a database from being in sync, although no apply can do it.
import { listed } from "../migrate/wording";
import type { Omission } from "../model/load/omissions";
import { mentions } from "../model/migrations/words";
import type { Patterns } from "../plan/patterns";
import { ident, nameParts } from "../postgres/quote";
import type { Unsynced } from "../protocol/review";
import { shortName } from "../protocol/wording";
import type { Sides } from "./comparison";

export function unsyncedOf({ model, migrations, scope, pendingData = [], missing }: Sides): Unsynced[] {
  const omissions = [model, migrations?.sources.paired].flatMap((built) => built?.omissions ?? []);
  // A pending migration that names the role either creates it, or fails for want of it.
  const isAboutToBeSettled = (role: string): boolean =>
    migrations?.todo.run.some(({ words }) => mentions(new Set(words), role)) ?? false;
  const lasting = omissions.filter(
    (omission) => !isIgnored(omission, scope.ignore) && !omission.missingRoles.every(isAboutToBeSettled),
  );
  return [
    ...(model.unsynced ?? []),
    ...(migrations?.unsynced ?? []),
    ...pendingData,
    ...(missing ? [missing] : []),
    ...forMissingRoles(lasting),
  ];
}

function isIgnored({ kind, on, name }: Omission, ignore: Patterns): boolean {
  if (kind === "user-mapping")
    return ignore.matches({ kind: "server", name: on }) || ignore.matches({ kind, name: `${on}.${ident(name)}` });
  return (
    ignore.matches({ kind, name: `${on}.${ident(name)}` }) ||
    ignore.matches({ kind: "table", name: on }) ||
    ignore.matches({ kind: "schema", name: ident(nameParts(on)[0] ?? "") })
  );
}

/** One for each role, as a model may have hundreds of policies for it. */
function forMissingRoles(omissions: readonly Omission[]): Unsynced[] {
  return [...new Set(omissions.flatMap(({ missingRoles }) => missingRoles))].map((role) => {
    const own = omissions.filter(({ missingRoles }) => missingRoles.includes(role));
    const names = own.map(({ kind, on, name }) =>
      kind === "policy" ? `the policy ${name} on ${shortName(on)}` : `the user mapping on ${on}`,
    );
    return {
      reason: `The server has no role ${role}, which is needed for ${listed([...new Set(names)])}.`,
      cure: `Run CREATE ROLE ${ident(role)}, and sync again.`,
      location: own[0]?.location,
    };
  });
}
