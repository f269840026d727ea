import assert from "node:assert/strict";
import { createDemo } from "../../scripts/demo.mjs";
import { dropDatabase, sharedServer } from "../support/postgres";
import { Repository } from "./support";

describe("the demo", () => {
  it("goes as its README says", async () => {
    const server = await sharedServer();
    const repo = new Repository(server.url("shop"), "db/migrations");
    await createDemo(repo.project.root, server);
    assert.deepEqual(await repo.pending(), []);
    await repo.visit("feature/b");
    assert.deepEqual((await repo.shelf()).map(({ object }) => object).sort(), [
      "public.customers.loyalty_points",
      "public.reviews",
    ]);
    await repo.query("UPDATE products SET slug = 'bestseller' WHERE id = 1");
    await repo.visit("main");
    await repo.query("INSERT INTO products (title, price) VALUES ('Tea Pot', 12)");
    await repo.visit("feature/b");
    assert.deepEqual(await repo.column("SELECT slug FROM products WHERE id IN (1, 2, 49) ORDER BY id"), [
      "bestseller",
      "product-2",
      "tea-pot",
    ]);
    await repo.visit("feature/a");
    assert.deepEqual(
      await repo.rows("SELECT count(loyalty_points)::int, (SELECT count(*)::int FROM reviews) FROM customers"),
      [[1204, 37]],
    );
    await dropDatabase(repo.url);
  });
});
