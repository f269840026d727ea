import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { globSync } from "tinyglobby";

const COMMAND_LINE =
  /(?<![\w-])--(url|model|project|only|skip|fill|rename|conflicts|yes|allow-\w+)(?![\w-])|["`]lockstep [a-z]/;
/** Only the command line installs hooks, and a JSON Schema is for every reader. */
const NOT_FOR_THE_EDITOR = ["src/cli", "src/workspace/hooks.ts", "src/workspace/settings-format.ts"];

describe("the engine's sentences", () => {
  it("name a flag or a command of the command line only in a terminal", () => {
    const sentences = globSync("src/**/*.ts", { ignore: NOT_FOR_THE_EDITOR })
      .flatMap((file) => readFileSync(file, "utf8").split("\n"))
      .filter((line) => !/^\s*(\/\/|\/?\*)/.test(line) && /["'`][A-Z`].* .*\.["'`]/.test(line))
      .filter((line) => COMMAND_LINE.test(line));
    assert.ok(sentences.length > 15);
    const inEditor = (line) => line.replace(/inTerminal\((["'`]).*?\1/g, "");
    assert.deepEqual(
      sentences.filter((line) => COMMAND_LINE.test(inEditor(line))),
      [],
    );
  });
});
