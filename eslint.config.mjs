import js from "@eslint/js";
import globals from "globals";
import ts from "typescript-eslint";

const BELOW_MIGRATE = [
  "git",
  "postgres",
  "schema",
  "plan",
  "store",
  "shelf",
  "model",
  "workspace",
  "tools",
  "discovery",
  "project",
  "engine",
  "rows",
];

/** Which folders of src/ each folder may import. Every folder may import the files at its top, and protocol/. */
const MAY_IMPORT = {
  git: [],
  postgres: [],
  schema: ["postgres"],
  plan: ["postgres", "schema"],
  store: ["postgres"],
  shelf: ["postgres", "schema", "plan", "store"],
  relay: ["postgres"],
  model: ["git", "postgres", "schema", "plan", "relay"],
  workspace: ["git"],
  tools: ["git", "postgres", "model", "workspace"],
  discovery: ["git", "model", "workspace", "tools"],
  project: ["git", "postgres", "schema", "store", "shelf", "model", "workspace", "discovery", "upgrades"],
  engine: ["git", "postgres", "schema", "plan", "store", "shelf", "model", "project"],
  rows: ["postgres", "schema", "plan", "store", "shelf", "model", "engine"],
  migrate: [...BELOW_MIGRATE, "upgrades"],
  snapshot: [...BELOW_MIGRATE, "migrate"],
  sync: [...BELOW_MIGRATE, "migrate", "snapshot", "upgrades"],
  upgrades: [...BELOW_MIGRATE, "migrate", "sync"],
  fork: [...BELOW_MIGRATE, "migrate", "snapshot", "sync"],
  start: ["model"],
  cli: ["project", "sync", "fork"],
  server: ["project", "sync", "fork"],
  protocol: [],
  extension: [],
  webview: [],
};

const layers = Object.entries(MAY_IMPORT).map(([folder, allowed]) => {
  const forbidden = Object.keys(MAY_IMPORT).filter((other) => ![folder, "protocol", ...allowed].includes(other));
  const patterns = [{ regex: `^(\\.\\./)+(${forbidden.join("|")})(/|$)`, message: `${folder}/ may not import that.` }];
  if (folder !== "extension") patterns.push({ regex: "^vscode$", message: "Only extension/ imports vscode." });
  if (folder !== "git") patterns.push({ regex: "^simple-git$|/git/command$", message: "Only git/ runs git." });
  return { files: [`src/${folder}/**`], rules: { "no-restricted-imports": ["error", { patterns }] } };
});

export default ts.config(
  { ignores: ["dist/", "test-output/"] },
  js.configs.recommended,
  ts.configs.strict,
  { languageOptions: { globals: globals.node } },
  {
    files: ["src/**"],
    rules: { "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }] },
  },
  ...layers,
);
