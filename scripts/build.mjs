// Bundles the product into dist/, or into the folder given as the first argument. Further arguments choose bundles.
import { build } from "esbuild";
import { copyFileSync, cpSync, mkdirSync, writeFileSync } from "node:fs";
import { basename, join, relative, resolve } from "node:path";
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

/** Puts a module before each one that `import()` loads, which adds its path to `importedModules`. */
const notingImports = {
  name: "noting-imports",
  setup({ onResolve, onLoad, resolve: find }) {
    onResolve({ filter: /^\./ }, async ({ kind, path, importer, resolveDir }) => {
      if (kind !== "dynamic-import" || importer.includes("node_modules")) return undefined;
      const found = await find(path, { kind: "import-statement", resolveDir });
      return found.errors.length > 0 ? undefined : { namespace: "noted", path: relative(ROOT, found.path) };
    });
    onLoad({ filter: /./, namespace: "noted" }, ({ path }) => ({
      contents: `export * from ${JSON.stringify(join(ROOT, path))}; importedModules.add(${JSON.stringify(path)});`,
      resolveDir: ROOT,
    }));
  },
};

/** The bundle is a function, which src/start/main.ts compiles and calls. */
const started = {
  banner: { js: "(function (require, __filename, __dirname, importedModules) {" },
  footer: { js: "})" },
  plugins: [notingImports],
};

const BUNDLES = [
  { ...node, ...compact, entryPoints: { cli: "src/start/main.ts" }, banner: { js: "#!/usr/bin/env node" } },
  { ...node, ...compact, ...started, entryPoints: { "bundled-cli": "src/cli/main.ts" } },
  { ...node, entryPoints: { server: "src/server/main.ts" } },
  { ...node, entryPoints: { "orm-worker": "src/tools/worker.ts" } },
  { ...node, entryPoints: { "config-worker": "src/tools/script/worker.ts" } },
  { ...node, entryPoints: { "report-reads": "src/tools/report-reads.ts" } },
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
for (const name of ["laravel.php", "rails.rb"])
  cpSync(join(ROOT, "src/tools/probes", name), join(outdir, "probes", name));

const bundled = results.flatMap(({ metafile }) => Object.keys(metafile.inputs));
writeFileSync(join(outdir, "THIRD-PARTY-NOTICES.txt"), noticesFor([...bundled, ...ASSETS]));
