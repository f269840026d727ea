import type { DatabaseError } from "pg";
import { literal } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import type { Request } from "../../relay/client";
import { exchange, frameOf } from "../../relay/exchange";
import { frame, type Frame } from "../../relay/wire";
import type { Step } from "../load/steps";
import type { Statement } from "../sql/statement";
import { tokensOf } from "../sql/tokens";
import { bodyOf, tagOf } from "../sql/tree";

/** A statement of a tool's, which waits for its answer. */
export class Work {
  private reply: Frame[] | undefined;

  constructor(
    private readonly session: Session,
    readonly request: Request,
    readonly step: Step,
    private readonly onDone: () => void,
  ) {}

  /** The bare name of the table whose rows it changes, if it is a plain INSERT, UPDATE or DELETE. */
  get target(): string | undefined {
    const { tree } = this.step.statement;
    return (bodyOf(tree, "InsertStmt") ?? bodyOf(tree, "UpdateStmt") ?? bodyOf(tree, "DeleteStmt"))?.relation?.relname;
  }

  /** With its values written in. Undefined if one of them is not text. */
  get spelledOut(): string | undefined {
    const { values } = this.request;
    return values.includes(undefined)
      ? undefined
      : withValues(this.step.statement.text, (at) => literal(values[at] ?? null));
  }

  /** The same for statements that differ only in their values. */
  get shape(): string {
    const tokens = tokensOf(withValues(this.step.statement.text, () => "NULL"));
    return tokens.map(({ kind, text }) => (kind === "string" || /^\d/.test(text) ? "NULL" : text)).join(" ");
  }

  /** It may be sent again after a rollback. The client gets the last reply. */
  readonly send = async (sql = this.step.statement.text): Promise<void> => {
    this.reply = await exchange(this.session, this.request.messages(sql));
  };

  finish(): void {
    this.onDone();
    this.request.answer(this.reply ?? [doneWithout(this.step.statement)]);
  }

  refuse(error: DatabaseError): void {
    refuse(this.request, frameOf(error));
  }
}

export function refuse({ client, answer }: Request, error: Frame): void {
  if (client.status === "T") client.status = "E";
  answer([error]);
}

/** The answer to a statement that was not sent. */
export function doneWithout(statement: Statement | undefined): Frame {
  const tags: Record<string, string> = { InsertStmt: "INSERT 0 1", UpdateStmt: "UPDATE 1", DeleteStmt: "DELETE 1" };
  return frame("C", tags[tagOf(statement?.tree)] ?? "DO");
}

function withValues(sql: string, valueAt: (at: number) => string): string {
  const tokens = tokensOf(sql);
  return tokens.reduceRight((text, token, index) => {
    const number = tokens[index + 1];
    const isParameter = token.text === "$" && number?.start === token.end && /^\d+$/.test(number.text);
    return isParameter ? text.slice(0, token.start) + valueAt(Number(number.text) - 1) + text.slice(number.end) : text;
  }, sql);
}
