import type { Session } from "../postgres/session";
import { revealedJson } from "../secrets";
import { operationsFrom, type Operation } from "./operation";
import { Store } from "./store";

/** Newest first. An operation of an earlier database of the same name has no details, as they are about other rows. */
export async function readLog(session: Session): Promise<Operation[]> {
  const { files, operation: newest, isAfterReset } = await Store.of(session).open();
  const log: Operation[] = [];
  let isEarlier = isAfterReset;
  for (const operation of operationsFrom(files, newest)) {
    log.push(isEarlier ? { ...operation, details: null } : operation);
    isEarlier ||= operation.followsReset;
  }
  return log;
}

/** The JSON that the operation was described with. Undefined if it has none. */
export async function readDetails(session: Session, { details }: Operation): Promise<unknown> {
  return details === null ? undefined : JSON.parse(revealedJson((await Store.of(session).files()).getText(details)));
}
