// The properties of a Spring or Quarkus application, as its active profiles give them.
import { basename, dirname, extname, join, resolve } from "node:path";
import { portablePath } from "../../paths";
import { Unknown } from "../../unknown";
import { entriesOf } from "../../workspace/packages";
import type { ProjectFiles } from "../configuration";
import { itemsOf, valuesOf } from "../formats";
import type { Poms } from "./build-files";
import type { Setting } from "./setting";

/** Both are on the class path while developing. */
export const RESOURCES = ["src/dev/resources", "src/main/resources"];
const ENDINGS = ["properties", "yml", "yaml"];
const PROFILE_FILE = /^application-(.+)\.(properties|ya?ml)$/;
/** Where the settings choose none, a developer's run has these. The last is the strongest. */
const DEVELOPMENT = ["default", "development", "dev", "local"];
const OF_DATABASE = /^((spring|quarkus)\.)?(flyway|datasource|db|database)\./i;
const ELSEWHERE = ["APPLICATION_JSON", "CONFIG_LOCATION", "CONFIG_NAME", "CONFIG_ADDITIONAL_LOCATION", "CONFIG_IMPORT"];
const REFERENCE = /\$\{([\w.-]+)(?::((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*))?\}|@([\w.-]+)@|\$/g;
const MAX_NESTING = 4;
const MAX_LENGTH = 8192;

interface Document {
  readonly file: string;
  /** By a key in lower case, without hyphens. */
  readonly values: ReadonlyMap<string, { readonly key: string; readonly text: string }>;
  /** It counts if one of these expressions holds. */
  readonly condition?: readonly string[];
}

const relaxed = (key: string): string => key.toLowerCase().replace(/[-_]/g, "");
const variableFor = (key: string): string => (/^\w+$/.test(key) ? key : key.replace(/\W/g, "_").toUpperCase());

export class Application {
  /** Why some of its properties are not known at all. */
  private unread: Unknown | undefined;
  private readonly files = new Map<string, Document[]>();

  constructor(
    private readonly parents: readonly string[],
    private readonly project: ProjectFiles,
    private readonly poms: Poms,
  ) {}

  /** The strongest first. */
  async settings(): Promise<[string, Setting][]> {
    const plain = await this.documents([]);
    const profiles = this.activeProfiles(
      await this.withImports(
        plain.filter(({ condition }) => !condition),
        [],
      ),
    );
    const all = await this.documents(profiles instanceof Unknown ? this.profilesWithFiles() : profiles);
    const mayCount = all.filter((document) => counts(document, profiles));
    const documents = await this.withImports(mayCount, profiles);
    const properties = new Properties(
      documents,
      this.project,
      this.poms,
      profiles instanceof Unknown ? profiles : undefined,
    );
    const settings = documents.flatMap((document) =>
      [...document.values.values()]
        .filter(({ key }) => OF_DATABASE.test(key))
        .map(({ key, text }): [string, Setting] => [
          key,
          { value: properties.resolved(text, document), file: document.file },
        ]),
    );
    const variable = ELSEWHERE.map((name) => `SPRING_${name}`).find((name) => this.project.variables.raw(name));
    const unread = variable ? notRead(variable) : this.unread;
    return unread ? [["spring.datasource.url", { value: unread, file: "" }], ...settings] : settings;
  }

  private async documents(profiles: readonly string[]): Promise<Document[]> {
    const documents: Document[] = [];
    for (const folders of this.groups()) {
      for (const profile of [...profiles.toReversed(), undefined]) {
        const name = profile === undefined ? "application" : `application-${profile}`;
        for (const file of folders.flatMap((folder) => ENDINGS.map((ending) => join(folder, `${name}.${ending}`)))) {
          const own = await this.read(file);
          documents.push(
            ...own.map((each) => ({ ...each, condition: each.condition ?? (profile ? [profile] : undefined) })),
          );
        }
      }
    }
    return documents;
  }

  /** A module's resources lie around the migrations too, but they rank below the files outside the class path. */
  private groups(): string[][] {
    const resources = this.parents.flatMap((parent) => RESOURCES.map((folder) => join(parent, folder)));
    return this.parents.filter((parent) => !resources.includes(parent)).flatMap(groupsIn);
  }

  private async read(file: string): Promise<Document[]> {
    const documents = this.files.get(file) ?? (await documentsIn(file, this.project.text(file)));
    this.files.set(file, documents);
    return documents;
  }

  private profilesWithFiles(): string[] {
    const folders = this.groups().flat();
    return [
      ...new Set(
        folders.flatMap((folder) => entriesOf(folder).flatMap(({ name }) => PROFILE_FILE.exec(name)?.[1] ?? [])),
      ),
    ];
  }

  /** The last is the strongest. */
  private activeProfiles(documents: readonly Document[]): string[] | Unknown {
    const properties = new Properties(documents, this.project, this.poms);
    const unknowns: Unknown[] = [];
    const listAt = (key: string): string[] => {
      const value = this.project.evaluated(properties.get(key), key, properties.homeOf(key)?.file ?? "");
      if (value instanceof Unknown) unknowns.push(value);
      return value instanceof Unknown ? [] : itemsOf(value);
    };
    const included = listAt("spring.profiles.include");
    // An included profile is active, and the default ones count only where none is.
    const usual = DEVELOPMENT.filter((profile) => profile !== "default" || included.length === 0);
    const keys = [
      "spring.profiles.active",
      "quarkus.profile",
      ...(included.length > 0 ? [] : ["spring.profiles.default"]),
    ];
    const chosen = keys.reduce((found: string[], key) => (found.length > 0 ? found : listAt(key)), []);
    const profiles = new Set<string>();
    const add = (profile: string): void => {
      if (profiles.has(profile)) return;
      profiles.add(profile);
      for (const member of listAt(`spring.profiles.group.${profile}`)) add(member);
    };
    for (const profile of [...included, ...(chosen.length > 0 ? chosen : usual)]) add(profile);
    const [unknown] = unknowns;
    if (!unknown) return [...profiles];
    return new Unknown(
      `Lockstep cannot tell which of the application's profiles is active: ${unknown.reason}`,
      "Set SPRING_PROFILES_ACTIVE in .env or in the environment.",
    );
  }

  /** What a document imports outranks it. */
  private async withImports(
    documents: readonly Document[],
    profiles: readonly string[] | Unknown,
    depth = 0,
  ): Promise<Document[]> {
    const all: Document[] = [];
    for (const document of documents) {
      for (const written of itemsOf(document.values.get("spring.config.import")?.text).toReversed()) {
        const files = depth < MAX_NESTING ? this.importedFiles(written, document.file) : undefined;
        const imported = (await Promise.all((files ?? []).map((file) => this.read(file)))).flat();
        const isMissing = files?.length !== 0 && imported.length === 0 && !written.startsWith("optional:");
        if (!files || isMissing || imported.some(({ condition }) => condition))
          this.unread ??= notRead(`an import in ${portablePath(this.project.root, document.file)}`);
        const own = imported.flatMap((each) => (each.condition ? [] : { ...each, condition: document.condition }));
        const variants = await Promise.all((files ?? []).map((file) => this.variantsOf(file, profiles)));
        all.push(...(await this.withImports([...variants.flat(), ...own], profiles, depth + 1)));
      }
      all.push(document);
    }
    return all;
  }

  /** With `db.yml`, Spring also imports `db-PROFILE.yml`. The strongest first. */
  private async variantsOf(file: string, profiles: readonly string[] | Unknown): Promise<Document[]> {
    const ending = extname(file);
    const start = `${basename(file, ending)}-`;
    const candidates =
      profiles instanceof Unknown
        ? entriesOf(dirname(file)).flatMap(({ name }) =>
            name.startsWith(start) ? basename(name, ending).slice(start.length) : [],
          )
        : profiles.toReversed();
    const variants: Document[] = [];
    for (const profile of candidates)
      for (const each of await this.read(join(dirname(file), start + profile + ending)))
        if (counts(each, profiles)) variants.push({ ...each, condition: [profile] });
    return variants;
  }

  /** Undefined for what is no file, such as a config server. */
  private importedFiles(written: string, importer: string): string[] | undefined {
    const [, kind, path = ""] = /^(?:optional:)?(?:([a-z-]+):)?(.*?)(?:\[\.\w+\])?$/.exec(written) ?? [];
    // Its values are among the project's variables already, and a tree of secrets exists only in a container.
    if (/(^|\/)\.env[\w.]*$/.test(path) || written.startsWith("optional:configtree:")) return [];
    if (path.includes("${")) return undefined;
    if (kind === undefined) return [resolve(dirname(importer), path)];
    if (kind === "file") return this.parents.map((parent) => resolve(parent, path));
    if (kind !== "classpath") return undefined;
    return this.parents.flatMap((parent) => RESOURCES.map((folder) => join(parent, folder, path)));
  }
}

/** Documents, the strongest first, whose values may name each other. */
class Properties {
  /** By their keys. A key that is being resolved is unknown meanwhile, which ends a circle. */
  private readonly known = new Map<string, Setting["value"] | undefined>();

  constructor(
    private readonly documents: readonly Document[],
    private readonly project: ProjectFiles,
    private readonly poms: Poms,
    /** Why it is not known whether the documents with a condition count. */
    private readonly doubt?: Unknown,
  ) {}

  homeOf(key: string): Document | undefined {
    return this.documents.find(({ values }) => values.has(relaxed(key)));
  }

  /** A variable outranks every file. */
  get(key: string): Setting["value"] | undefined {
    const variable = [key, key.replaceAll("-", "")].map(variableFor).find((name) => this.project.variables.raw(name));
    if (variable) return `\${${variable}}`;
    const home = this.homeOf(key);
    const written = home?.values.get(relaxed(key));
    // `password: ${PASSWORD:x}` means the variable, and not itself.
    if (!home || !written || (key === key.toUpperCase() && written.key !== key)) return undefined;
    if (!this.known.has(key)) {
      this.known.set(key, this.project.computed(key, home.file));
      this.known.set(key, this.resolved(written.text, home));
    }
    return this.known.get(key);
  }

  /** With the other properties that it names filled in, and its variables as lockstep.json writes them. */
  resolved(text: string, home: Document): Setting["value"] {
    if (home.condition && this.doubt) return this.doubt;
    const unknowns: Unknown[] = [];
    const filled = text.replace(REFERENCE, (whole, key?: string, fallback?: string, ofMaven?: string) => {
      const value = key
        ? this.referenced(key, fallback, home)
        : ofMaven
          ? this.ofMaven(ofMaven, text, home)
          : `\\${whole}`;
      if (value instanceof Unknown) unknowns.push(value);
      return value instanceof Unknown ? "" : value;
    });
    return unknowns[0] ?? (filled.length > MAX_LENGTH ? this.project.computed("A long property", home.file) : filled);
  }

  private referenced(key: string, fallback: string | undefined, home: Document): Setting["value"] {
    const value = this.get(key);
    if (value !== undefined || fallback === undefined) return value ?? `\${${variableFor(key)}}`;
    const otherwise = this.resolved(fallback, home);
    // The variable stays in the text, so that a message or a fork can name it.
    return otherwise instanceof Unknown || otherwise.includes("{")
      ? otherwise
      : `\${${variableFor(key)}:-${otherwise}}`;
  }

  /** A password may have two @ by chance. */
  private ofMaven(name: string, text: string, home: Document): Setting["value"] {
    const token = `@${name}@`;
    const isSurely = text.startsWith(token) || name.includes(".");
    return this.poms.property(name) ?? (isSurely ? this.project.computed(token, home.file) : token);
  }
}

/** The folders of settings, the strongest first. Within one group, a profile's file outranks every plain one. */
function groupsIn(parent: string): string[][] {
  const children = entriesOf(join(parent, "config")).flatMap((entry) =>
    entry.isDirectory() ? `config/${entry.name}` : [],
  );
  const groups = [
    [...children.sort().reverse(), "config", "."],
    RESOURCES.flatMap((folder) => [`${folder}/config`, folder]),
  ];
  return groups.map((group) => group.map((each) => join(parent, each)));
}

/** Where the profiles are unknown, any document may. */
function counts({ condition }: Document, profiles: readonly string[] | Unknown): boolean {
  return profiles instanceof Unknown || (condition?.some((each) => holds(each, profiles)) ?? true);
}

function notRead(what: string): Unknown {
  return new Unknown(
    `The application takes settings from ${what}, which Lockstep does not read.`,
    "Name the database with SPRING_DATASOURCE_URL in .env.",
  );
}

/** The strongest first, which is the last in the file. */
async function documentsIn(file: string, text: string | undefined): Promise<Document[]> {
  if (text === undefined) return [];
  const isYaml = /^\.ya?ml$/.test(extname(file));
  // Maven fills in @name@ before Spring reads the file, and YAML does not allow it without quotes.
  const quoted = isYaml ? text.replace(/(?<=[:-] +)@[\w.-]+@[^\s']*/g, "'$&'") : text;
  const documents: Document[] = [];
  let linesBefore = "";
  for (const part of quoted.split(isYaml ? /^---(?=\s|$)/m : /^[#!]---(?=\s*$)/m)) {
    documents.push(...documentsOf(file, await valuesOf({ file, text: linesBefore + part })));
    linesBefore += part.replace(/[^\n]/g, "");
  }
  return documents.reverse();
}

/** One, and for Quarkus one more for each `%profile.` that begins a key. */
function documentsOf(file: string, written: Readonly<Record<string, string | undefined>>): Document[] {
  const byProfiles = new Map<string, Map<string, { key: string; text: string }>>([["", new Map()]]);
  for (const [whole, text = ""] of Object.entries(written)) {
    const [, profiles = "", key = "", index] = /^(?:%([\w,-]+)\.)?(.*?)(\[\d+\])?$/s.exec(whole) ?? [];
    const values = byProfiles.get(profiles) ?? new Map<string, { key: string; text: string }>();
    const earlier = index && values.get(relaxed(key))?.text;
    byProfiles.set(profiles, values.set(relaxed(key), { key, text: earlier ? `${earlier},${text}` : text }));
  }
  return [...byProfiles].flatMap(([profiles, values]) => {
    if (values.has("spring.config.activate.oncloudplatform")) return [];
    const condition =
      profiles || (values.get("spring.config.activate.onprofile") ?? values.get("spring.profiles"))?.text;
    return { file, values, condition: condition ? itemsOf(condition) : undefined };
  });
}

/** An expression of profiles with `!`, `&`, `|` and parentheses. Spring does not allow `&` beside `|` without those. */
function holds(expression: string, profiles: readonly string[]): boolean {
  const valueOf = (terms: string): string => {
    const values = terms.split(/[&|]/).map((term) => term.includes("1") !== term.includes("!"));
    return (terms.includes("&") ? values.every(Boolean) : values.some(Boolean)) ? "1" : "0";
  };
  let rest = expression.replace(/[^\s!&|()]+/g, (name) => (profiles.includes(name) ? "1" : "0"));
  while (/\([^()]*\)/.test(rest)) rest = rest.replace(/\(([^()]*)\)/g, (_, terms: string) => valueOf(terms));
  return valueOf(rest) === "1";
}
