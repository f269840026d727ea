// A script as Flyway reads it, with the settings in the `.conf` file beside it.
import { isAscii } from "node:buffer";
import { parse } from "dot-properties";
import { UserError } from "../../errors";
import type { Folder } from "../../model/migrations/folder";
import { decodeSql } from "../../model/sql/text";
import type { Project } from "../../protocol/project";
import { rulesOf } from "./names";
import { filledIn } from "./placeholders";

const SETTINGS = ["executeInTransaction", "encoding", "placeholderReplacement", "shouldExecute"];

function settingsOf(path: string, folder: Folder): ReadonlyMap<string, string> {
  const conf = `${path}.conf`;
  if (!folder.has(conf)) return new Map();
  const values = Object.entries(parse(decodeSql(folder.bytes(conf), folder.absolute(conf))));
  const unknown = values.find(([key]) => !SETTINGS.includes(key));
  if (unknown) throw refusal(folder.absolute(conf), `Lockstep does not follow the setting ${unknown[0]}`);
  return new Map(values.map(([key, value]) => [key, String(value).trim()]));
}

function refusal(file: string, what: string): UserError {
  return new UserError("settings", `${what} in ${file}.`, {
    cure: "Correct it, or run these migrations with Flyway.",
    location: { file, line: 1 },
  });
}

export function textAsWritten(path: string, folder: Folder, project: Project): string {
  const file = folder.absolute(path);
  const encoding = settingsOf(path, folder).get("encoding") ?? rulesOf(project).encoding;
  if (!/^utf[-_]?(8|16)/i.test(encoding) && !isAscii(folder.bytes(path))) {
    throw new UserError("settings", `Flyway reads ${file} as ${encoding}, and Lockstep reads only UTF-8.`, {
      cure: "Save it as UTF-8, and set Flyway's encoding to that. Its checksum stays the same.",
      location: { file, line: 1 },
    });
  }
  return decodeSql(folder.bytes(path), file);
}

export function sqlOf(path: string, folder: Folder, project: Project): string {
  const text = textAsWritten(path, folder, project);
  const own = settingsOf(path, folder).get("placeholderReplacement")?.toLowerCase();
  const isReplaced = own === undefined ? project.configured?.placeholders !== false : own === "true";
  return isReplaced ? filledIn(text, folder.absolute(path), project) : text;
}

export function shouldExecute(path: string, folder: Folder): boolean {
  const project = folder.reader?.project;
  const written = project && settingsOf(path, folder).get("shouldExecute");
  if (written === undefined || !project) return true;
  const file = folder.absolute(`${path}.conf`);
  const answer = valueOfCondition(filledIn(written, file, project));
  if (answer === undefined) throw refusal(file, "Lockstep cannot evaluate shouldExecute");
  return answer;
}

/** Undefined if it is not valid, or mixes && and || without parentheses, whose order Flyway does not document. */
function valueOfCondition(condition: string): boolean | undefined {
  const innermost = /\(([^()]*)\)/;
  let rest = condition;
  for (let group = innermost.exec(rest); group; group = innermost.exec(rest)) {
    const value = valueOfTerms(group[1] ?? "");
    if (value === undefined) return undefined;
    rest = rest.replace(innermost, String(value));
  }
  return /[()]/.test(rest) ? undefined : valueOfTerms(rest);
}

function valueOfTerms(terms: string): boolean | undefined {
  const values = terms.split(/&&|\|\|/).map((term) => {
    const [left = "", operator, right, more] = term.split(/(==|!=)/).map((part) => part.trim());
    if (operator === undefined) return /^(true|false)$/i.test(left) ? left.toLowerCase() === "true" : undefined;
    return more === undefined ? (left === right) === (operator === "==") : undefined;
  });
  if (values.includes(undefined) || (terms.includes("&&") && terms.includes("||"))) return undefined;
  return terms.includes("||") ? values.includes(true) : !values.includes(false);
}
