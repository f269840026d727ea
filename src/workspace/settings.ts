import { join } from "node:path";
import * as jsonc from "jsonc-parser";
import * as v from "valibot";
import { UserError } from "../errors";
import { readText, writeText } from "../files";
import { withinDepth } from "../json";
import { Settings, SETTINGS_FILE, SETTINGS_VERSION, type ProjectSettings } from "./settings-format";

const PARSE_OPTIONS = { allowTrailingComma: true, allowEmptyContent: true };
const CURE = `Correct ${SETTINGS_FILE}.`;

/** The settings of each project in the lockstep.json of `root`. Without that file, one project with none. */
export function readProjectSettings(root: string): ProjectSettings[] {
  const file = join(root, SETTINGS_FILE);
  const { projects, ...shared } = parseSettings(readText(file) ?? "", file);
  if (!projects) return [shared];
  return projects.map((own) => ({
    ...shared,
    ...((own.url ?? own.composeService) && { url: undefined, composeService: undefined }),
    ...own,
    ignore: [...(shared.ignore ?? []), ...(own.ignore ?? [])],
  }));
}

/**
 * Sets keys of a project in the lockstep.json of `root`, and keeps the file's comments and layout. `change` gets
 * the project's own settings; an undefined value removes its key. Returns the file.
 */
export function editSettings(
  root: string,
  projectName: string | undefined,
  change: (current: ProjectSettings) => Readonly<Record<string, unknown>>,
): string {
  const file = join(root, SETTINGS_FILE);
  const existing = readText(file);
  let text = existing?.trim() ? existing : `{\n  "version": ${SETTINGS_VERSION}\n}\n`;
  const settings = parseSettings(text, file);
  const index = settings.projects?.findIndex(({ name }) => name === projectName) ?? -1;
  const path = index < 0 ? [] : ["projects", index];
  const indent = /^[ \t]+(?=")/m.exec(text)?.[0] ?? "  ";
  const formattingOptions = { insertSpaces: !indent.startsWith("\t"), tabSize: indent.length };
  for (const [key, value] of Object.entries(change(settings.projects?.[index] ?? settings))) {
    text = jsonc.applyEdits(text, jsonc.modify(text, [...path, key], value, { formattingOptions }));
  }
  parseSettings(text, file);
  writeText(file, text);
  return file;
}

function parseSettings(text: string, file: string): Settings {
  return withinDepth(file, () => validated(text, file));
}

function validated(text: string, file: string): Settings {
  const refuse = (offset: number, trouble: string, cure = CURE): never => {
    const lines = text.slice(0, offset).split(/\r\n?|\n/);
    const location = { file, line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 };
    throw new UserError("settings", `${SETTINGS_FILE}${trouble}.`, { cure, location });
  };

  const marker = text.search(/^<{7} /m);
  if (marker >= 0) refuse(marker, " has the conflict markers of a merge", "Resolve the conflict.");
  const errors: jsonc.ParseError[] = [];
  const tree = jsonc.parseTree(text, errors, PARSE_OPTIONS);
  const [error] = errors;
  if (error) refuse(error.offset, ` is not valid JSON: ${inWords(jsonc.printParseErrorCode(error.error))}`);
  if (!tree) return {};
  if (tree.type !== "object") refuse(tree.offset, " must hold an object");
  const repeated = repeatedKey(tree);
  if (repeated) refuse(repeated.offset, ` has "${repeated.value}" twice`);

  const version = jsonc.findNodeAtLocation(tree, ["version"]);
  if (version?.type === "number" && version.value > SETTINGS_VERSION) {
    refuse(version.offset, ` has version ${version.value}, which is for a newer Lockstep`, "Update Lockstep.");
  }

  const result = v.safeParse(Settings, jsonc.getNodeValue(tree));
  if (result.success) return result.output;
  const [issue] = result.issues;
  const path = (issue.path ?? []).map(({ key }) => (typeof key === "number" ? key : String(key)));
  const node = jsonc.findNodeAtLocation(tree, path) ?? jsonc.findNodeAtLocation(tree, path.slice(0, -1)) ?? tree;
  const subject = `: "${path.join(".")}"`;
  if (issue.type !== "strict_object") return refuse(node.offset, `${subject} ${issue.message}`);
  if (issue.expected === "Object") return refuse(node.offset, `${subject} must be an object`);
  if (issue.expected !== "never") return refuse(node.offset, `${subject} is missing`);
  return refuse(node.parent?.offset ?? 0, `${subject} is not a setting`, `The settings here are: ${issue.message}.`);
}

/** JSON lets the last of two equal keys win without a word, which a merge can easily bring about. */
function repeatedKey({ type, children = [] }: jsonc.Node): jsonc.Node | undefined {
  const keys = type === "object" ? children.flatMap((property) => property.children?.[0] ?? []) : [];
  const seen = new Set<unknown>();
  const repeated = keys.find(({ value }) => seen.size === seen.add(value).size);
  return repeated ?? children.map(repeatedKey).find(Boolean);
}

function inWords(code: string): string {
  return code.replace(/\B[A-Z]/g, " $&").toLowerCase();
}
