import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { UserError } from "../../errors";
import { modelAt } from "../../project/sites";
import { pickDatabase, pickModel, typedDatabase, writeSetup } from "../../project/setup";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { styled } from "../text";
import { warningLines } from "../views/warnings";

export async function initCommand(context: Context): Promise<ExitCode> {
  const { options, terminal, pick } = context;
  const path = options.model && resolve(options.model);
  if (path && !existsSync(path)) {
    throw new UserError("no-model", `The model ${options.model} does not exist.`, { cure: "Correct --model." });
  }
  const site = await context.site();
  const typed = options.url === undefined ? undefined : typedDatabase(site, options.url);
  const database = typed?.choice ?? (await pickDatabase(site, pick));
  const model = path ? await modelAt(path, site.root) : await pickModel(site, pick);
  if (!database && !model) {
    terminal.print(["lockstep.json already names the database and the model. To change one, pass --url or --model."]);
    return EXIT.done;
  }
  const file = writeSetup(site, { database, model });
  const passwordHint = "The password was left out. Set PGPASSWORD in .env, or add it to .pgpass.";
  terminal.print([
    [styled("green", "Wrote "), `${file}. It holds no password, so it can be committed.`],
    ...warningLines(typed?.password === undefined ? [] : [passwordHint]),
    'Next, "lockstep status" shows what differs.',
  ]);
  return EXIT.done;
}
