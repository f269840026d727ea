// Bundles the product into dist/, or into the folder given as the argument.
import { build } from "esbuild";
import { copyFileSync, existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";

const outdir = process.argv[2] ?? "dist";
const node = { platform: "node", target: "node20", format: "cjs", external: ["vscode", "pg-native"] };
const BUNDLES = [
  { ...node, entryPoints: { cli: "src/cli/main.ts" }, banner: { js: "#!/usr/bin/env node" } },
  { ...node, entryPoints: { server: "src/server/main.ts" } },
  { ...node, entryPoints: { extension: "src/extension/main.ts" } },
  { platform: "browser", target: "es2022", entryPoints: { webview: "src/webview/main.tsx" } },
].filter(({ entryPoints }) => Object.values(entryPoints).every(existsSync));

mkdirSync(outdir, { recursive: true });
await Promise.all(BUNDLES.map((bundle) => build({ bundle: true, outdir, logLevel: "warning", ...bundle })));
copyFileSync("node_modules/libpg-query/wasm/libpg-query.wasm", join(outdir, "libpg-query.wasm"));
