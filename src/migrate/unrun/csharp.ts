// EF Core's migrations. They can act on a database only through their MigrationBuilder.
import { NO_WORK, together, type Work } from "../../model/migrations/work";

const HARMLESS =
  /^(AlterDatabase|AlterTable|EnsureSchema|RenameIndex|(Create|Drop)Index|(Add|Drop)(PrimaryKey|ForeignKey|UniqueConstraint|CheckConstraint))$/;
const MEMBER = /^(?=[ \t]*(?:protected|public|private|internal)\b)/m;

export function workOfCSharp(text: string): Work | undefined {
  const code = text
    .split(MEMBER)
    .filter((member) => !/^[^(]*\bvoid Down\(/.test(member))
    .join("");
  const builders = [...code.matchAll(/\bMigrationBuilder (\w+)/g)].map(([, name]) => name);
  if (builders.length === 0) return code.trim() === "" ? NO_WORK : undefined;
  const use = String.raw`(?<!MigrationBuilder )\b(?:${builders.join("|")})\b(?:\s*\.(\w+)[^(]*\(\s*(?:name: )?(?:"([^"]*)")?)?`;
  return together([...code.matchAll(new RegExp(use, "g"))].map(([, call = "", name]) => workOfCall(call, name)));
}

function workOfCall(call: string, name: string | undefined): Work | undefined {
  if (HARMLESS.test(call)) return NO_WORK;
  if (/^(RenameColumn|RenameTable|UpdateData|DeleteData)$/.test(call)) return { ...NO_WORK, changesRows: true };
  if (name === undefined) return undefined;
  if (/^(CreateTable|AddColumn|CreateSequence)$/.test(call)) return { ...NO_WORK, adds: [name] };
  return /^(DropTable|DropColumn|DropSequence)$/.test(call) ? { ...NO_WORK, alters: [name] } : undefined;
}
