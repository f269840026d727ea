import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { posix } from "node:path";
import { readZip } from "@vscode/vsce/out/zip";
import { VSIX } from "../../scripts/root.mjs";

describe("the packaged extension", () => {
  let files;
  const text = (path) => files.get(`extension/${path}`).toString();
  const packagesIn = (bundle) =>
    new Set(text(bundle).match(/(?<=^\/\/ .*node_modules\/)(@[^/]+\/)?[^/]+(?!.*node_modules)/gm));
  before(async () => {
    files = await readZip(VSIX, () => true);
  });

  it("is under 6 MB, and holds no native code, sources or command line", () => {
    assert.ok(statSync(VSIX).size < 6_000_000);
    const unwanted = /\.(node|so|dll|dylib|exe|ts|tsx|map)$|node_modules|cli\.js$/;
    assert.deepEqual(
      [...files.keys()].filter((path) => unwanted.test(path)),
      [],
    );
  });

  it("has the licence notice of every package that it bundles", () => {
    const notices = text("dist/third-party-notices.txt");
    const bundled = [...packagesIn("dist/extension.js"), ...packagesIn("dist/server.js"), "preact", "@vscode/codicons"];
    assert.ok(bundled.includes("pg"));
    assert.deepEqual(
      bundled.filter((name) => !notices.includes(`\n${name} `)),
      [],
    );
  });

  it("keeps the database client, the SQL parser and the ORM engines out of the extension host", () => {
    const bundled = [...packagesIn("dist/extension.js")];
    assert.ok(bundled.includes("vscode-languageclient"));
    assert.deepEqual(
      bundled.filter((name) => /^(pg|libpg-query|@prisma)/.test(name)),
      [],
    );
  });

  it("has a page that needs no link or picture, and a manual whose links all lead into the package", () => {
    assert.match(text("readme.md"), /Open the manual/);
    assert.doesNotMatch(text("readme.md"), /\]\(|<img|<a |npm /);
    const pages = [...files.keys()].filter((path) => /^extension\/docs\/.*\.md$/.test(path));
    const targets = pages.flatMap((page) =>
      [
        ...files
          .get(page)
          .toString()
          .matchAll(/\]\(([^)#]+)/g),
      ].map(([, link]) => posix.join(page, "..", link).toLowerCase()),
    );
    assert.ok(targets.length > 20);
    assert.deepEqual(
      targets.filter((path) => !files.has(path)),
      [],
    );
  });

  it("is off in an untrusted workspace, and lets no workspace turn on apply-by-itself", () => {
    const { capabilities, contributes } = JSON.parse(text("package.json"));
    assert.equal(capabilities.untrustedWorkspaces.supported, false);
    assert.equal(contributes.configuration.properties["lockstep.onCheckout"].scope, "application");
  });
});
