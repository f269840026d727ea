// What Maven's and Gradle's files say: the properties that Maven fills in, and the settings of Flyway's plugins.
import { join } from "node:path";
import { readBytes } from "../../files";
import { MAX_MODEL_MB } from "../../model/limits";
import { roughTextOf } from "../../text";
import { elementsNamed, parseXml, type XmlElement } from "../../xml";
import { verbatim, type ProjectFiles } from "../configuration";
import type { Setting } from "./setting";

/** Deeper than any property that is not defined by itself. */
const MAX_REFERENCES = 8;
const UNREADABLE = "\uFFFD";

/** An old one may be in Latin-1. That matters only if a value that is used has such a letter. */
function buildFileAt(file: string, project: ProjectFiles): string | undefined {
  project.asked.add(file);
  const bytes = readBytes(file, MAX_MODEL_MB, "settings");
  return bytes && roughTextOf(bytes);
}

const hasText = (parent: XmlElement, name: string, text: string): boolean =>
  elementsNamed(name, parent).some((element) => element.text === text);

/** Those of a project, without its profiles', or those of one profile. */
const propertiesOf = (xml: XmlElement): XmlElement[] =>
  elementsNamed("properties", xml, "profiles").flatMap(({ children }) => children);

interface Pom {
  readonly file: string;
  readonly xml: XmlElement;
}

/** The pom.xml files around a folder, the nearest first. */
export class Poms {
  private parsed: Pom[] | undefined;

  constructor(
    private readonly parents: readonly string[],
    private readonly project: ProjectFiles,
  ) {}

  get all(): Pom[] {
    return (this.parsed ??= this.parents.flatMap((parent) => {
      const file = join(parent, "pom.xml");
      const text = buildFileAt(file, this.project);
      return text === undefined ? [] : { file, xml: parseXml(text, file) };
    }));
  }

  /** As a build with no options has it, with variables as lockstep.json writes them. */
  property(name: string, depth = 0): string | undefined {
    if (name.startsWith("env.")) return `\${${name.slice("env.".length)}}`;
    if (/^(project\.)?basedir$/.test(name)) return ".";
    const places = this.all.flatMap(({ xml }) => [
      ...elementsNamed("profile", xml).filter((profile) => hasText(profile, "activeByDefault", "true")),
      xml,
    ]);
    const written = places.flatMap(propertiesOf).find((property) => property.name === name)?.text;
    return written === undefined || depth > MAX_REFERENCES ? undefined : this.filledIn(written, depth + 1);
  }

  /** Undefined if it uses a property that no pom.xml gives. */
  filledIn(text: string, depth = 0): string | undefined {
    const parts = text
      .split(/\$\{([\w.-]+)\}/)
      .map((part, at) => (at % 2 ? this.property(part, depth) : verbatim(part)));
    return parts.includes(undefined) || text.includes(UNREADABLE) ? undefined : parts.join("");
  }
}

export function mavenSettings(poms: Poms, project: ProjectFiles): [string, Setting][] {
  return poms.all.flatMap(({ file, xml }) => {
    const plugins = elementsNamed("plugin", xml, "profiles");
    const plugin = plugins.find((each) => hasText(each, "artifactId", "flyway-maven-plugin"));
    if (!plugin) return [];
    // An execution is a step of the build, which fills a database of its own, as for jOOQ.
    const [configuration] = elementsNamed("configuration", plugin, "executions");
    const written = (configuration?.children ?? []).flatMap(({ name, children, text }): [string, string][] => {
      if (name === "placeholders") return children.map((item) => [`flyway.placeholders.${item.name}`, item.text]);
      return [[`flyway.${name}`, children.length > 0 ? children.map((item) => item.text).join(",") : text]];
    });
    const properties = propertiesOf(xml)
      .filter(({ name }) => name.startsWith("flyway."))
      .map(({ name, text }): [string, string] => [name, text]);
    return [...properties, ...written].map(([key, text]): [string, Setting] => [
      key,
      { value: poms.filledIn(text) ?? project.computed(key, file), file },
    ]);
  });
}

export function gradleSettings(parents: readonly string[], project: ProjectFiles): [string, Setting][] {
  const files = parents.flatMap((parent) => ["build.gradle", "build.gradle.kts"].map((name) => join(parent, name)));
  return files.flatMap((file) => {
    const block = /^flyway\s*\{(.*?)^\}/ms.exec(buildFileAt(file, project) ?? "")?.[1] ?? "";
    const assignments = block.matchAll(/^\s*(\w+)\s*=\s*(\[[^\]]*\]|\w+Of\([^]*?\)\s*$|.*)/gm);
    return [...assignments].flatMap(([, key = "", code = ""]): [string, Setting][] => {
      const setting = (text: string): Setting => ({ value: gradleValue(text) ?? project.computed(key, file), file });
      if (key !== "placeholders") return [[`flyway.${key}`, setting(code)]];
      const pairs = code.matchAll(
        /["']?([\w.-]+)["']?\s*(?::|\bto\b)\s*("[^"]*"|'[^']*'|[\w.]+\([^)]*\))(?=\s*[,\])])/g,
      );
      return [...pairs].map(([, name, value = ""]) => [`flyway.placeholders.${name}`, setting(value)]);
    });
  });
}

/** Undefined for any code but a constant, a list of constants or a variable of the environment. */
function gradleValue(written: string): string | undefined {
  const code = written.replace(/\s+\/\/[^"'\n]*$/, "").trim();
  const [, items] = /^(?:\[|\w+Of\()(.*?),?\s*[\])]$/s.exec(code) ?? [];
  if (items !== undefined) {
    const values = items.trim() ? items.split(",").map(gradleValue) : [];
    return values.includes(undefined) ? undefined : values.join(",");
  }
  const [, variable, fallback] = /^System\.getenv\(["'](\w+)["']\)(?:\s*\?:\s*["']([^"'${}]*)["'])?$/.exec(code) ?? [];
  if (variable) return fallback === undefined ? `\${${variable}}` : `\${${variable}:-${fallback}}`;
  const [, single, double, plain] = /^(?:'([^'\\]*)'|"([^"\\$]*)"|(true|false|\d+))$/.exec(code) ?? [];
  const constant = single ?? double ?? plain;
  return constant === undefined || constant.includes(UNREADABLE) ? undefined : verbatim(constant);
}
