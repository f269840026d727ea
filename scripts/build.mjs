// Bundles the product into dist/, or into the folder given as the first argument. Further arguments choose bundles.
import { build } from "esbuild";
import { copyFileSync, cpSync, mkdirSync, writeFileSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { noticesFor } from "./notices.mjs";
import { ROOT } from "./root.mjs";

const node = {
  platform: "node",
  target: "node20",
  format: "cjs",
  // The UMD build of jsonc-parser hides its imports from a bundler.
  mainFields: ["module", "main"],
  external: ["vscode", "pg-native"],
  // CommonJS has no `import.meta`, and some ES modules that are bundled ask it for their own URL.
  define: { "import.meta.url": "bundleUrl" },
  inject: ["scripts/bundle-url.mjs"],
};
const browser = { platform: "browser", target: "es2022", minify: true, loader: { ".ttf": "file" } };

// Less text is parsed sooner. Names stay, for stack traces.
const compact = { minifyWhitespace: true, lineLimit: 200 };

const BUNDLES = [
  { ...node, ...compact, entryPoints: { cli: "src/cli/main.ts" }, banner: { js: "#!/usr/bin/env node" } },
  { ...node, entryPoints: { server: "src/server/main.ts" } },
  { ...node, entryPoints: { "orm-worker": "src/tools/worker.ts" } },
  { ...node, entryPoints: { extension: "src/extension/main.ts" } },
  { ...browser, entryPoints: { "webview/review": "src/webview/main.tsx", "webview/shelf": "src/webview/shelf.tsx" } },
  { ...browser, entryPoints: { "webview/review": "src/webview/styles/review.css" }, assetNames: "webview/[name]" },
];

/** Files that are read at run time from beside the bundles. */
const ASSETS = [
  "node_modules/libpg-query/wasm/libpg-query.wasm",
  "node_modules/@prisma/schema-engine-wasm/schema_engine_bg.wasm",
];

const [folder = join(ROOT, "dist"), ...names] = process.argv.slice(2);
const outdir = resolve(folder);
const wanted = BUNDLES.filter(({ entryPoints }) => names.length === 0 || names.some((name) => name in entryPoints));
mkdirSync(outdir, { recursive: true });
const shared = { absWorkingDir: ROOT, bundle: true, metafile: true, outdir, logLevel: "warning" };
const results = await Promise.all(wanted.map((bundle) => build({ ...shared, ...bundle })));
for (const asset of ASSETS) copyFileSync(join(ROOT, asset), join(outdir, basename(asset)));
cpSync(join(ROOT, "src/tools/redirect"), join(outdir, "redirect"), { recursive: true });

const bundled = results.flatMap(({ metafile }) => Object.keys(metafile.inputs));
writeFileSync(join(outdir, "THIRD-PARTY-NOTICES.txt"), noticesFor([...bundled, ...ASSETS]));
