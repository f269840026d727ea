// pg-delta doing the job of `lockstep check`: load the model in a scratch database, read both, plan.
// Arguments: the folder that it is installed in, the live URL, the scratch database's URL, the model file.
// With a fifth argument, it prints the ms of one more read and plan, with the model already read.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

const [folder, liveUrl, scratchUrl, file, again] = process.argv.slice(2);
const require = createRequire(join(folder, "package.json"));
const { Pool } = require("pg");
const { extract, plan } = await import(pathToFileURL(join(folder, "entry.mjs")));

const [live, scratch] = [new Pool({ connectionString: liveUrl }), new Pool({ connectionString: scratchUrl })];
const name = new URL(scratchUrl).pathname.slice(1);
await live.query(`CREATE DATABASE ${name}`);
await scratch.query(readFileSync(file, "utf8"));
const [current, wanted] = await Promise.all([extract(live), extract(scratch)]);
plan(current.factBase, wanted.factBase);
await scratch.end();
await live.query(`DROP DATABASE ${name}`);
if (again) {
  const start = performance.now();
  plan((await extract(live)).factBase, wanted.factBase);
  console.log(performance.now() - start);
}
await live.end();
