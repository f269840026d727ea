import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

/** Where PATH has that program, if it does. */
export function onPath(name) {
  const file = process.platform === "win32" ? `${name}.cmd` : name;
  return (process.env.PATH ?? "")
    .split(delimiter)
    .map((folder) => join(folder, file))
    .find(existsSync);
}

/** Stops a process that this one started, or with a negative id its group. It may have ended already. */
export function stopProcess(id, signal = "SIGTERM") {
  try {
    process.kill(id, signal);
  } catch (error) {
    if (error.code !== "ESRCH") throw error;
  }
}
