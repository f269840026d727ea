import js from "@eslint/js";
import globals from "globals";
import ts from "typescript-eslint";

/** Which folders of src/ each folder may import. Every folder may import src/errors.ts and the types in protocol/. */
const MAY_IMPORT = {
  postgres: [],
  schema: ["postgres"],
  plan: ["postgres", "schema"],
  shelf: ["postgres", "schema", "plan"],
  relay: ["postgres"],
  model: ["postgres", "schema", "plan", "relay"],
  workspace: [],
  tools: ["postgres", "model", "workspace"],
  discovery: ["model", "workspace", "tools"],
  migrate: ["postgres", "schema", "plan", "shelf", "model", "workspace", "tools", "discovery"],
  sync: ["postgres", "schema", "plan", "shelf", "model", "workspace", "tools", "discovery", "migrate"],
  cli: ["sync"],
  server: ["sync"],
  protocol: [],
  extension: [],
  webview: [],
};

const layers = Object.entries(MAY_IMPORT).map(([folder, allowed]) => {
  const forbidden = Object.keys(MAY_IMPORT).filter((other) => ![folder, "protocol", ...allowed].includes(other));
  const patterns = [{ regex: `^(\\.\\./)+(${forbidden.join("|")})(/|$)`, message: `${folder}/ may not import that.` }];
  if (folder !== "extension") patterns.push({ regex: "^vscode$", message: "Only extension/ imports vscode." });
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
