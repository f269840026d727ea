import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { globSync } from "tinyglobby";
import { forEditor } from "../../src/server/wording";

describe("the engine's sentences in the editor", () => {
  it("name no flag and no command of the command line", () => {
    const COMMAND_LINE =
      /(?<![\w-])--(url|model|project|only|skip|fill|rename|conflicts|yes|allow-\w+)(?![\w-])|["`]lockstep [a-z]/;
    // Only the command line installs hooks.
    const files = globSync("src/**/*.ts", { ignore: ["src/cli", "src/server/wording.ts", "src/workspace/hooks.ts"] });
    const sentences = files
      .flatMap((file) => readFileSync(file, "utf8").split("\n"))
      .filter(
        (line) => !/^\s*(\/\/|\/?\*)/.test(line) && /["'`][A-Z`].* .*\.["'`]/.test(line) && COMMAND_LINE.test(line),
      );
    assert.ok(sentences.length > 15);
    assert.deepEqual(
      sentences.map(forEditor).filter((line) => COMMAND_LINE.test(line)),
      [],
    );
  });

  it("still read as sentences", () => {
    assert.deepEqual(
      [
        "Set DATABASE_URL in .env or in the environment, or pass --url.",
        'Choose one with "lockstep init" or Set up, or pass --model.',
        "Check out a branch that has it, or name the model with --model or in lockstep.json.",
        "If you trust it, approve it in the editor or in a terminal, or pass --allow-command for one run.",
      ].map(forEditor),
      [
        "Set DATABASE_URL in .env or in the environment.",
        "Choose one with Set up.",
        "Check out a branch that has it, or name the model in lockstep.json.",
        "If you trust it, approve it.",
      ],
    );
  });
});
