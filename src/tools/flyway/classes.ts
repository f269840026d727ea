// Flyway's migrations in Java and its kin. They lie in the module's folder for their language.
import { basename, dirname } from "node:path";
import { filesBelow, isFolder } from "../../model/files";
import type { Folder } from "../../model/migrations/folder";
import { isInside, portablePath } from "../../paths";
import { namedAs, USUAL_RULES, type Named } from "./names";

const LANGUAGES = ["java", "kotlin", "scala", "groovy"];
const CLASS = /^(V\d[\d_]*|R_)_\w+\.(java|kt|scala|groovy)$/;
const FOR_ANOTHER_ENGINE = /(^|\/)(h2|hsql(db)?|derby|mysql|mariadb|oracle|sqlserver|mssql|sqlite|db2)\//;

/**
 * Those in the package of a location, or in one beside it. An application may name more locations in its code, so a class
 * counts as run by Flyway unless its package is another engine's, or has SQL of its own and so is another set of migrations.
 */
export function classesBeside({ path, reader }: Folder): { named: Named; isRun: boolean }[] {
  const locations = reader?.project.configured?.locations ?? [path];
  const packages = LANGUAGES.flatMap((language) =>
    locations.flatMap((location) => {
      const own = location.replace(/([\\/]main[\\/])resources(?=[\\/])/, `$1${language}`);
      return own === location ? [] : own;
    }),
  );
  const parents = [...new Set(packages.map((each) => dirname(each)))].filter(isFolder);
  const isOfOthers = (file: string): boolean => {
    const resources = dirname(file).replace(/([\\/]main[\\/])\w+(?=[\\/])/, "$1resources");
    const hasOwnSql = isFolder(resources) && !isInside(resources, path);
    return hasOwnSql || parents.some((parent) => FOR_ANOTHER_ENGINE.test(portablePath(parent, file)));
  };
  return [...new Set(parents.flatMap((parent) => filesBelow(parent, CLASS)))].flatMap((file) => {
    // A class that gives its version itself needs no double underscore.
    const name = basename(file)
      .replace(/\.\w+$/, "")
      .replace(/^(V[\d_]*\d)_(?=[A-Za-z])/, "$1__");
    const named = namedAs(name, portablePath(path, file), USUAL_RULES);
    return named ? { named, isRun: packages.some((each) => isInside(each, file)) || !isOfOthers(file) } : [];
  });
}
