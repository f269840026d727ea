import type { Node } from "libpg-query";
import { UserError } from "../../errors";
import { rewriteBlock } from "./blocks";
import { locate, type Statement } from "./statement";
import { nameOf, tokensOf } from "./tokens";
import { bodyOf, constantOf, optionOf, stringsOf, tagOf } from "./tree";

/** What a server has once for all its databases. Dumps and migrations carry statements on these, so they are skipped. */
const SERVER_OBJECTS: Readonly<Record<string, RegExp>> = {
  roles: /^((Create|Alter|Drop|Grant)Role(Set)?Stmt|(Reassign|Drop)OwnedStmt|OBJECT_ROLE)$/,
  databases: /^((Create|Drop)dbStmt|AlterDatabase\w*Stmt|OBJECT_DATABASE)$/,
  tablespaces: /^(\w+TableSpace\w*Stmt|OBJECT_TABLESPACE)$/,
  subscriptions: /^(\w+SubscriptionStmt|OBJECT_SUBSCRIPTION)$/,
  "server settings": /^OBJECT_PARAMETER_ACL$/,
};

/** Settings that mean nothing to a schema, or that would cut a load short. The text is decoded already. */
const IDLE_SETTINGS = /^(\w+_timeout|client_encoding|role|session_authorization|default_with_oids)$/;

export type Skip = (statement: Statement, subject: string) => void;

/** Returns what may run of a statement. Throws if it reaches outside its database, unless dumps carry its kind. */
export function screen(statement: Statement, skip: Skip): Statement | undefined {
  const { tree, text } = statement;
  const reach = tree && reachOf(tree);
  if (reach) throw refusal(statement, reach);
  const subject = tree ? serverObjectOf(tree) : serverObjectInWords(text);
  if (subject) {
    skip(statement, subject);
    return undefined;
  }
  const setting = settingOf(tree);
  if (setting?.name === "standard_conforming_strings" && /^(of|f|n|0)/i.test(setting.value ?? "")) {
    throw new UserError("model", "Lockstep cannot read SQL with standard_conforming_strings off.", {
      cure: "Remove the setting, and write strings that hold backslash escapes as E'...'.",
      location: locate(statement),
    });
  }
  if (setting && IDLE_SETTINGS.test(setting.name)) return undefined;
  return rewriteBlock(statement, (inner) => screen(inner, skip));
}

/** What may run on the live database. Only what no transaction can hold is skipped, and what would cut it short. */
export function screenForLive(statement: Statement, skip: Skip): Statement | undefined {
  const { tree } = statement;
  if (/^(role|session_authorization)$/.test(settingOf(tree)?.name ?? "")) return statement;
  const isTransactional = !/^((Create|Drop)(db|TableSpace)Stmt|\w+SubscriptionStmt)$/.test(tagOf(tree));
  const concernsServer = serverObjectsOf(statement).length > 0;
  return concernsServer && isTransactional ? statement : screen(statement, skip);
}

/** Which of the whole server's objects a statement concerns, as "roles" or "databases". */
export function serverObjectsOf(statement: Statement): string[] {
  const subjects: string[] = [];
  screen(statement, (_, subject) => subjects.push(subject));
  return subjects;
}

export function refusal(statement: Statement, what: string): UserError {
  return new UserError("model", `${what} reaches outside the scratch database, so Lockstep does not run it.`, {
    cure: "Take it out of the model.",
    location: locate(statement),
  });
}

/** The session setting that a SET, RESET or lone `set_config` changes. RESET ALL has the name "all". */
export function settingOf(tree: Node | undefined): { name: string; value?: string; local: boolean } | undefined {
  const set = bodyOf(tree, "VariableSetStmt");
  if (set) {
    const first = set.args?.[0];
    const value =
      constantOf(first) ?? (bodyOf(first, "A_Const")?.ival && String(bodyOf(first, "A_Const")?.ival?.ival ?? 0));
    return { name: set.name?.toLowerCase() ?? "all", value, local: set.is_local ?? false };
  }
  const select = bodyOf(tree, "SelectStmt");
  if (select?.targetList?.length !== 1 || select.fromClause) return undefined;
  const call = bodyOf(bodyOf(select.targetList[0], "ResTarget")?.val, "FuncCall");
  const [name, value] = (call?.args ?? []).map(constantOf);
  if (stringsOf(call?.funcname).at(-1) !== "set_config" || name === undefined || value === undefined) return undefined;
  return { name: name.toLowerCase(), value, local: bodyOf(call?.args?.[2], "A_Const")?.boolval?.boolval ?? false };
}

/** How a statement reaches files, programs or other servers, if it does. */
export function reachOf(tree: Node): string | undefined {
  if ("CopyStmt" in tree && tree.CopyStmt.filename !== undefined) {
    return `COPY ${tree.CopyStmt.is_from ? "from" : "to"} a ${tree.CopyStmt.is_program ? "program" : "file"}`;
  }
  if ("AlterSystemStmt" in tree) return "ALTER SYSTEM";
  if ("ImportForeignSchemaStmt" in tree) return "IMPORT FOREIGN SCHEMA";
  if ("LoadStmt" in tree && !/^(\$libdir\/(plugins\/)?)?\w+$/.test(tree.LoadStmt.filename ?? ""))
    return "LOAD of a file";
  if ("TransactionStmt" in tree && tree.TransactionStmt.gid !== undefined) return "A prepared transaction";
  const language = bodyOf(optionOf(bodyOf(tree, "DoStmt")?.args, "language"), "String")?.sval;
  return language && isUntrusted(language) ? `Code in the untrusted language ${language}` : undefined;
}

export function isUntrusted(language: string): boolean {
  return /^(c|internal|plsh|plr|pl\w+u)$/i.test(language);
}

function serverObjectOf(tree: Node): string | undefined {
  const type =
    bodyOf(tree, "GrantStmt")?.objtype ??
    bodyOf(tree, "CommentStmt")?.objtype ??
    bodyOf(tree, "SecLabelStmt")?.objtype ??
    bodyOf(tree, "RenameStmt")?.renameType ??
    bodyOf(tree, "AlterOwnerStmt")?.objectType ??
    tagOf(tree);
  return Object.entries(SERVER_OBJECTS).find(([, pattern]) => pattern.test(type))?.[0];
}

/** For a statement that a DO block puts together, of which only the beginning is known. */
function serverObjectInWords(text: string): string | undefined {
  const words = tokensOf(text).map(nameOf).join(" ");
  if (/^(create|alter|drop) (role|group|user(?! mapping))\b/.test(words)) return "roles";
  return /^(alter|comment on|(grant|revoke) [a-z ]+ on) database\b/.test(words) ? "databases" : undefined;
}
