import assert from "node:assert/strict";
import { logicOf } from "../../src/model/programs/logic";

describe("the logic of a program", () => {
  const django = (parent, body) =>
    `def up(apps, editor):\n    for cow in cows(apps):\n${body}\nclass Migration:\n    dependencies = [\n        ("farm", "${parent}"),\n    ]\n`;
  const IF = "        if cow.age:\n            cow.age += 1\n";

  it("stays through formatting, comments and a new place in the history", () => {
    const pairs = [
      ["a.js", "rows.map(row => f('a', row))", 'rows.map((row) =>\n  f("a", row, /* why */ ),\n); // done'],
      [
        "a.ts",
        "class Fees1700000000000 { name = 'Fees1700000000000' }",
        'class Fees1800000000000 { name = "Fees1800000000000" }',
      ],
      [
        "a.py",
        django("0001", "        f(cow, 'a')"),
        `# Note\n${django("0002", '\n        f(\n  cow, "a",\n)  # why\n')}`,
      ],
    ];
    for (const [file, a, b] of pairs) assert.equal(logicOf(file, a), logicOf(file, b), b);
  });

  it("changes with a number, a text, a grouping or a block", () => {
    const pairs = [
      ["a.js", "a * 10", "a * 100"],
      ["a.js", "f('http://a')", "f('http://b')"],
      ["a.js", "(a + b) * c", "a + b * c"],
      ["a.py", "a // 10", "a // 100"],
      ["a.py", django("0001", `${IF}        cow.save()`), django("0001", `${IF}            cow.save()`)],
    ];
    for (const [file, a, b] of pairs) assert.notEqual(logicOf(file, a), logicOf(file, b), b);
  });
});
