import { XMLParser } from "fast-xml-parser";
import { UserError } from "./errors";

export interface XmlElement {
  readonly name: string;
  readonly attributes: Readonly<Record<string, string>>;
  readonly children: readonly XmlElement[];
  /** The text directly in it, trimmed. */
  readonly text: string;
}

/** One key is the element's name, and has its content. The other keys are the two below. */
interface ParsedNode {
  readonly [name: string]: unknown;
  readonly "#text"?: string;
  readonly ":@"?: Readonly<Record<string, string>>;
}

/** The document, as a nameless element around its root. */
export function parseXml(text: string, file: string): XmlElement {
  const parser = new XMLParser({
    preserveOrder: true,
    ignoreAttributes: false,
    attributeNamePrefix: "",
    parseTagValue: false,
    // Only with this does it decode numbers, as in &#38;.
    htmlEntities: true,
    // It refuses these two, which a plugin's settings may have.
    transformTagName: (name) => name.replace(/^(constructor|prototype)$/, "$1_"),
  });
  try {
    return elementOf("", parser.parse(text));
  } catch (cause) {
    // The parser's message is not passed on, as it may quote a password.
    const details = { cure: "Correct or remove it.", location: { file, line: 1 }, cause };
    throw new UserError("settings", `${file} cannot be read as XML.`, details);
  }
}

/** The elements of that name at any depth, but for those inside an element called `except`. */
export function elementsNamed(name: string, { children }: XmlElement, except?: string): XmlElement[] {
  return children
    .filter((child) => child.name !== except)
    .flatMap((child) => (child.name === name ? [child] : elementsNamed(name, child, except)));
}

function elementOf(name: string, content: readonly ParsedNode[], attributes = {}): XmlElement {
  const children = content.flatMap((node) =>
    Object.entries(node).flatMap(([key, inner]) => (Array.isArray(inner) ? elementOf(key, inner, node[":@"]) : [])),
  );
  return { name, attributes, children, text: content.map((node) => node["#text"] ?? "").join("") };
}
