// What the files of MSBuild say, as far as that can be known without running it.
import { basename, dirname, resolve } from "node:path";
import { UserError } from "../../errors";
import { readBytes } from "../../files";
import { MAX_MODEL_MB } from "../../model/limits";
import { realPath } from "../../paths";
import { findRepository } from "../../git/repository";
import { roughTextOf } from "../../text";
import { elementsNamed, parseXml, type XmlElement } from "../../xml";
import { filesMatching } from "../programs";

/** The elements of that name in one of MSBuild's files, which need not exist. */
export function elementsIn(file: string, name: string): XmlElement[] {
  const bytes = readBytes(file, MAX_MODEL_MB, "model");
  return bytes ? elementsNamed(name, parseXml(roughTextOf(bytes), file)) : [];
}

/** The files, and all that they name by `attribute` of `element`, at any depth. A computed path is left out. */
export function withFilesNamed(files: readonly string[], element: string, attribute: string): string[] {
  const all = new Set(files);
  for (const file of all) {
    for (const { attributes } of elementsIn(file, element)) {
      const path = attributes[attribute]?.replace(/^\$\(MSBuildThisFileDirectory\)/, "");
      if (path && !/[$*]/.test(path)) all.add(resolve(dirname(file), path.replaceAll("\\", "/")));
    }
  }
  return [...all];
}

/** It, and all that it refers to. */
export function withReferences(project: string): string[] {
  return withFilesNamed([project], "ProjectReference", "Include");
}

function isApplication(project: string): boolean {
  const sdk = elementsIn(project, "Project")[0]?.attributes.Sdk ?? "";
  const isExecutable = elementsIn(project, "OutputType").some(({ text }) => text.toLowerCase() === "exe");
  return isExecutable || /^Microsoft\.NET\.Sdk\.(Web|Worker)$/i.test(sdk);
}

function hasDesignTools(project: string): boolean {
  const packages = elementsIn(project, "PackageReference").map(({ attributes }) => attributes.Include ?? "");
  return packages.some((name) => /EntityFrameworkCore\.(Design|Tools)/.test(name));
}

/** The application that configures the project's contexts: the project itself, or the one that refers to it. */
export async function startupOf(project: string, root: string): Promise<string> {
  if (isApplication(project)) return project;
  const all = await filesMatching(findRepository(root)?.top ?? root, ["**/*.csproj"]);
  const users = all.filter(
    (other) =>
      !/test|apphost/i.test(basename(other)) &&
      isApplication(other) &&
      withReferences(other).map(realPath).includes(realPath(project)),
  );
  const withDesign = users.filter(hasDesignTools);
  const [startup = project, rival] = withDesign.length > 0 ? withDesign : users;
  if (!rival) return startup;
  throw new UserError(
    "ambiguous",
    `${basename(startup)} and ${basename(rival)} may each be the startup project of ${basename(project)}.`,
    {
      cure: "Keep the reference to Microsoft.EntityFrameworkCore.Design in only the one that is.",
    },
  );
}
