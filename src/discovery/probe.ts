// What running a project's settings gives is kept for as long as they, and the variables about databases, are the same.
import { digest, readCache, writeCache } from "../model/cache";
import { digestOfInputs } from "../model/model-cache";
import { verbatim, type Probe } from "../tools/configuration";
import type { NamedDatabase } from "../workspace/connection";
import { readText } from "../workspace/files";
import type { Variables } from "../workspace/variables";

const ABOUT_DATABASES = /DB|DATABASE|^PG|POSTGRES|SQL|DJANGO|ENV$/i;

interface Kept {
  readonly database: NamedDatabase;
  /** The cache holds no password, only where it is written: in which of the texts, and from where to where. */
  readonly password?: readonly [text: number, start: number, end: number];
}

export async function probed(
  probe: Probe,
  variables: Variables,
  requireApproval: (command: string) => Promise<void>,
): Promise<NamedDatabase> {
  const names = variables
    .names()
    .filter((name) => ABOUT_DATABASES.test(name))
    .sort();
  const values = names.map((name) => variables.raw(name) ?? "");
  const key = digest("probe", probe.command, digestOfInputs(probe.inputs), names, values);
  const texts = (): string[] =>
    [...values, ...probe.inputs.map((file) => readText(file, { isLarge: true }) ?? "")].map(verbatim);
  const kept = readCache<Kept>(key);
  if (kept) {
    const [at = -1, start, end] = kept.password ?? [];
    return {
      ...kept.database,
      parts: { ...kept.database.parts, password: kept.password && texts()[at]?.slice(start, end) },
    };
  }
  await requireApproval(probe.command);
  const found = await probe.run();
  const { password, ...parts } = found.parts ?? {};
  const database = { ...found, parts };
  const all = password ? texts() : [];
  const at = all.findIndex((text) => password && text.includes(password));
  const start = all[at]?.indexOf(password ?? "") ?? 0;
  if (!password || at >= 0)
    writeCache(key, { database, password: password ? [at, start, start + password.length] : undefined });
  return found;
}
