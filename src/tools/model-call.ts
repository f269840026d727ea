// A `model.command` that is just a framework's own migrate. Its database is the one that the framework's settings name.
import { join, resolve } from "node:path";
import { commandsIn, withOptionsApart } from "../shell";
import { Unknown } from "../unknown";
import { NOT_FOR_DEVELOPMENT } from "../workspace/databases";
import { valuesIn } from "./calls";
import type { Configuration } from "./configuration";

/** A line that does more than migrate, such as seeding, must never run on the live database. */
const DOES_MORE = /[;&|`\n]|\$\(|\bdb:.*\bdb:|--seed/;
const ESCAPES_REDIRECTION = /\b(PYTHONPATH|RUBY(OPT|LIB)|NODE_OPTIONS|PHP_INI_SCAN_DIR)=/;
const CHANGES_FOLDER = /^cd (\S+) &&/;

export const isPlainCall = (line: string): boolean =>
  !DOES_MORE.test(line.replace(CHANGES_FOLDER, "")) && !ESCAPES_REDIRECTION.test(line);

export class ModelCall {
  /** The line without its `cd`. */
  readonly command: string;
  readonly cwd: string;
  /** Without quotes, and with variables as lockstep.json writes them. */
  readonly words: readonly string[];
  /** Where it is written. */
  readonly file: string;

  constructor(
    readonly line: string,
    root: string,
  ) {
    this.command = line.replace(CHANGES_FOLDER, "").trim();
    this.cwd = resolve(root, commandsIn(CHANGES_FOLDER.exec(line)?.[1] ?? "").flat()[0] ?? ".");
    this.words = withOptionsApart(commandsIn(this.command.replace(/\$(\w+)/g, "${$1}")).flat());
    this.file = join(root, "lockstep.json");
  }

  value(flag: string): string | undefined {
    return valuesIn(this.words, [flag]).at(-1);
  }

  /** The file that the first matching word names. */
  path(pattern: RegExp): string | undefined {
    const word = this.words.find((each) => pattern.test(each));
    return word && resolve(this.cwd, word);
  }

  /** Where the call gives its database with `flag`. */
  withUrl(flag: string): Configuration | undefined {
    const url = this.value(flag);
    return url === undefined ? undefined : { databases: [{ url, origin: `${flag} of the model's command` }] };
  }

  /** Where one of `flags` chooses settings that Lockstep does not follow. Another stage's are not the developer's. */
  withOtherSettings(...flags: string[]): Configuration | undefined {
    const flag = flags.find((each) => {
      const value = this.value(each);
      if (value === undefined) return false;
      return each !== "--env" || !(value === "development" || NOT_FOR_DEVELOPMENT.test(value));
    });
    return flag === undefined ? undefined : unknownDatabase(`it has ${flag}`);
  }
}

/** `reason` completes "... as". */
export function unknownDatabase(reason: string): Configuration {
  const message = `Lockstep cannot tell which database the model's command is for, as ${reason}.`;
  return { databases: [new Unknown(message, "Give the framework's plain command.")] };
}
