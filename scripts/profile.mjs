// A throw-away VS Code profile, so that neither the demo nor a test touches the user's own.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const QUIET = {
  "workbench.startupEditor": "none",
  "workbench.editor.useModal": "off",
  "workbench.tips.enabled": false,
  "workbench.secondarySideBar.defaultVisibility": "hidden",
  "workbench.welcomePage.walkthroughs.openOnInstall": false,
  "chat.disableAIFeatures": true,
  "extensions.ignoreRecommendations": true,
  "remote.autoForwardPorts": false,
  "telemetry.telemetryLevel": "off",
  "update.mode": "none",
};

export function writeSettings(profile, settings) {
  const folder = join(profile, "data", "User");
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "settings.json"), JSON.stringify({ ...QUIET, ...settings }, null, 2));
}

export function profileArguments(profile) {
  return ["--user-data-dir", join(profile, "data"), "--extensions-dir", join(profile, "extensions")];
}

/** This process's environment, less all that could lead Lockstep to one of the user's own databases. */
export function profileEnvironment(profile) {
  const kept = Object.entries(process.env).filter(([name]) => !/^(PG|POSTGRES|VSCODE_|DB_)|DATABASE/.test(name));
  return { ...Object.fromEntries(kept), LOCKSTEP_HOME: join(profile, "lockstep") };
}
