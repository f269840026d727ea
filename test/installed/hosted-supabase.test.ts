// This needs the machine's own OpenSSL.
import assert from "node:assert/strict";
import { startPostgres } from "../../scripts/postgres.mjs";
import { lockstep } from "../cli/support";
import { folderWith } from "../support/files";
import { INSTALLED_BIN, query } from "../support/postgres";
import { turnOnTls } from "./tls";

describe("Supabase on loopback", () => {
  let server;
  before(async () => (server = await startPostgres({ bin: INSTALLED_BIN })));
  after(() => server.destroy());

  it("is hosted if it has TLS, unless it has the database of a local stack", async () => {
    const check = () =>
      lockstep(folderWith({ "schema.sql": "CREATE TABLE notes ();" }), ["check", "--url", server.url()]);
    await query(server.url(), "CREATE ROLE supabase_admin");
    await turnOnTls(server);
    assert.match((await check()).stderr, /hosted server \(Supabase\)/);
    await query(server.url(), "CREATE DATABASE _supabase");
    assert.equal((await check()).code, 2);
  });
});
