// The user's own VS Code, in a throw-away profile.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { profileArguments, profileEnvironment } from "./profile.mjs";
import { onPath, stopProcess } from "./programs.mjs";
import { VSIX } from "./root.mjs";

export function hasDesktopCode() {
  const { DISPLAY, WAYLAND_DISPLAY, VSCODE_IPC_HOOK_CLI, WSL_DISTRO_NAME } = process.env;
  // Over SSH and in WSL, `code` talks to a window elsewhere and would install into the user's real profile.
  if (VSCODE_IPC_HOOK_CLI || WSL_DISTRO_NAME) return false;
  return onPath("code") !== undefined && (process.platform !== "linux" || Boolean(DISPLAY || WAYLAND_DISPLAY));
}

/** Opens a window with the packaged extension installed. It is closed when this process ends. */
export function openDesktopCode({ profile, paths }) {
  const shell = process.platform === "win32";
  const common = [...profileArguments(profile), ...(process.getuid?.() === 0 ? ["--no-sandbox"] : [])];
  const code = (...args) =>
    execFileSync(
      "code",
      [...common, ...args].map((arg) => (shell ? `"${arg}"` : arg)),
      {
        env: profileEnvironment(profile),
        stdio: ["ignore", "ignore", "inherit"],
        shell,
      },
    );
  code("--install-extension", VSIX);
  code("--new-window", "--disable-workspace-trust", ...paths);

  // `code` returns at once, and the window's own process writes its id here.
  const lock = join(profile, "data", "code.lock");
  process.on("exit", () => {
    const pid = existsSync(lock) ? Number(readFileSync(lock, "utf8")) : 0;
    if (pid > 0) stopProcess(pid);
  });
}
