import assert from "node:assert/strict";
import { withLoginsMasked } from "../../src/protocol/logins";

describe("a login that is shown", () => {
  for (const [text, shown] of [
    ["postgres://app:p@ss@localhost/shop", "postgres://app:***@localhost/shop"],
    ["postgres://app:$ecret@localhost/shop", "postgres://app:***@localhost/shop"],
    ["postgres://app:${SECRET}@localhost/shop", "postgres://app:${SECRET}@localhost/shop"],
    [
      "postgres://localhost/shop?password=a'b&sslmode=disable",
      "postgres://localhost/shop?password=***&sslmode=disable",
    ],
    ["host=localhost password='two words' dbname=shop", "host=localhost password=*** dbname=shop"],
    ['DB="Host=localhost;Pwd = secret"', 'DB="Host=localhost;Pwd = ***"'],
  ])
    it(`is ${shown}`, () => assert.equal(withLoginsMasked(text), shown));
});
