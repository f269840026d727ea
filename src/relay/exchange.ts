// Sends a client's own messages on a session of Lockstep's, so that its values come and go in whatever form it chose.
import { DatabaseError } from "pg";
import type { Session } from "../postgres/session";
import { isError } from "./client";
import { bytesOf, errorFrame, fieldsOfError, Frames, type Frame } from "./wire";

const originals = new WeakMap<DatabaseError, Frame>();

/** Throws what the server refuses, as `Session.run` does. */
export async function exchange(session: Session, messages: readonly Frame[]): Promise<Frame[]> {
  const [frames, reply]: [Frames, Frame[]] = [new Frames(), []];
  await session.borrow(bytesOf(messages), (chunk) => {
    frames.push(chunk);
    for (let next = frames.next(); next; next = frames.next()) {
      if (next.type === "Z") return bytesOf([next]);
      reply.push(next);
    }
    return undefined;
  });
  const refusal = reply.find(isError);
  if (!refusal) return reply;
  const { M = "", C: code, D: detail, H: hint } = fieldsOfError(refusal);
  const error = Object.assign(new DatabaseError(M, 0, "error"), { code, detail, hint });
  originals.set(error, refusal);
  throw error;
}

export function frameOf(error: DatabaseError): Frame {
  return originals.get(error) ?? errorFrame(error.code ?? "XX000", error.message);
}
