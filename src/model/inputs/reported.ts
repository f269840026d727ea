// Each interpreter loads a reporter from tools/redirect, which appends what the process reads to the file that
// LOCKSTEP_READS names: one input a line, with absolute paths. For a program that it starts, the line is `>`, the
// working folder, a tab and the command line.
import { dirname, join, resolve } from "node:path";
import { readBytes } from "../../files";
import { isInside } from "../../paths";
import { roughTextOf } from "../../text";
import { bundledFile } from "../orm/bundled";
import { isNoise, pathOf, presenceOf, UNTRACKED } from "./input";
import { inputsOfProgram } from "./started";

const MAX_REPORT_MB = 256;
const OF_THE_SYSTEM = /^\/(proc|sys|dev)(\/|$)/;
const NODE_PACKAGE = /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/.@][^\\/]*/;
const NODE_CACHE = /[\\/]node_modules[\\/]\.cache([\\/]|$)/;
/** The names in such a folder hold the versions of its packages. */
const VERSIONED_PACKAGES = /^.*?[\\/](site-packages|dist-packages|node_modules[\\/]\.pnpm)(?=[\\/]|$)/;

/** The inputs in a report. A process that has made none may have read anything. */
export function inputsReportedIn(report: string): string[] {
  const bytes = readBytes(report, MAX_REPORT_MB, "model");
  if (!bytes) return [UNTRACKED];
  const isLockstepsOwn = (path: string): boolean =>
    [dirname(report), bundledFile("redirect")].some((folder) => isInside(folder, path));
  const inputs = new Set<string>();
  for (const line of new Set(roughTextOf(bytes).split(/\r?\n/))) {
    const [, cwd, commandLine = ""] = /^>([^\t]*)\t(.*)/.exec(line) ?? [];
    for (const input of cwd ? inputsOfProgram(cwd, commandLine) : []) inputs.add(input);
    if (line === UNTRACKED) inputs.add(line);
    const path = pathOf(line);
    if (line.startsWith("$") && !isNoise(line)) inputs.add(line);
    if (path === undefined || OF_THE_SYSTEM.test(path) || NODE_CACHE.test(path) || isLockstepsOwn(path)) continue;
    for (const input of standingFor(resolve(path), path === line)) inputs.add(input);
  }
  return [...inputs].filter((input) => !(input.startsWith("?") && inputs.has(input.slice(1))));
}

/** An installed package is known by its version, and not by its thousands of files. */
function standingFor(path: string, isRead: boolean): string[] {
  const packages = VERSIONED_PACKAGES.exec(path)?.[0];
  if (packages) return [packages];
  const nodePackage = NODE_PACKAGE.exec(path)?.[0];
  if (nodePackage) return [join(nodePackage, "package.json")];
  return [isRead ? path : presenceOf(path)];
}
