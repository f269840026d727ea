// A Chromium for the editor's tests: the machine's own where it has one, and otherwise an installed one.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { brotliDecompressSync } from "node:zlib";
import { chromium } from "playwright-core";
import { aptInstall, canInstall } from "./installed-postgres.mjs";
import { onPath } from "./programs.mjs";
import { ROOT } from "./root.mjs";
import { ensureTools } from "./toolbox.mjs";

const NAMES = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "microsoft-edge"];
const MAC_CHROME = "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome";

// The browser reaches nothing but loopback.
const ARGUMENTS = [
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--disable-quic",
  "--no-first-run",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

/** `LOCKSTEP_BROWSER` is the path of a browser to use, or "install" to pass over the machine's own. */
export function launchBrowser() {
  const wanted = process.env.LOCKSTEP_BROWSER;
  const own = [...NAMES.map(onPath), MAC_CHROME, chromium.executablePath()].find((path) => path && existsSync(path));
  const executablePath = wanted === "install" ? undefined : (wanted ?? own);
  return chromium.launch({ args: ARGUMENTS, ...(executablePath ? { executablePath } : install()) });
}

/** Debian's build comes first, as the one on npm is not from Chromium's makers. Ubuntu has it only as a snap. */
function install() {
  if (canInstall() && /^ID=debian$/m.test(readFileSync("/etc/os-release", "utf8"))) {
    aptInstall("chromium", "fonts-liberation");
    return { executablePath: onPath("chromium") };
  }
  if (process.platform === "linux" && process.arch === "x64") return installFromNpm();
  const cli = join(ROOT, "node_modules", "playwright-core", "cli.js");
  execFileSync(process.execPath, [cli, "install", "chromium"], { stdio: "inherit" });
  return { executablePath: chromium.executablePath() };
}

/** This build comes with the libraries and the font that a bare machine lacks. */
function installFromNpm() {
  const folder = ensureTools("chromium", { "@sparticuz/chromium": "153.0.0" }, (draft) => {
    const unpacked = (name) =>
      brotliDecompressSync(readFileSync(join(draft, "node_modules/@sparticuz/chromium/bin", name)));
    writeFileSync(join(draft, "chromium"), unpacked("chromium.br"), { mode: 0o755 });
    for (const archive of ["al2023", "swiftshader", "fonts"]) {
      execFileSync("tar", ["-x", "-C", draft], { input: unpacked(`${archive}.tar.br`) });
    }
    const fonts =
      '<fontconfig><dir prefix="relative">fonts</dir><cachedir prefix="xdg">fontconfig</cachedir></fontconfig>';
    writeFileSync(join(draft, "fonts.conf"), fonts);
  });
  const env = { ...process.env, LD_LIBRARY_PATH: join(folder, "lib"), FONTCONFIG_PATH: folder };
  return { executablePath: join(folder, "chromium"), env };
}
