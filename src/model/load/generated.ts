import { UserError } from "../../errors";
import { ident } from "../../postgres/quote";
import type { Loader } from "../loader";
import { excerpt } from "../process";
import { parseScript } from "../sql/script";
import type { Script } from "../sql/statement";

const GENERATED = "generated SQL";

interface GeneratedSql {
  readonly text: string;
  /** Names it for people. */
  readonly origin: string;
  readonly root: string;
  /** Those of the process that wrote it. */
  readonly secrets?: readonly string[];
}

/** Loads SQL that a tool wrote, which is screened like any other. */
export async function loadGenerated(
  loader: Loader,
  { text, origin, root, secrets = [] }: GeneratedSql,
  before: readonly Script[] = [],
): Promise<void> {
  try {
    const script = await parseScript({ text, file: GENERATED }, root);
    loader.dependOn(script.files.filter((file) => file !== GENERATED));
    await loader.run([...before, script], { order: "any", generated: true });
  } catch (cause) {
    if (!(cause instanceof UserError) || cause.problem.location?.file !== GENERATED) throw cause;
    const { line } = cause.problem.location;
    const shown = excerpt(`${cause.message}\nLine ${line}: ${text.split("\n")[line - 1]?.trim()}`, secrets);
    const cure = `Correct ${origin}. If it uses an object that only a migration creates, make the migrations the model.`;
    throw new UserError("model", `The SQL from ${origin} does not load: ${shown}`, { cure, cause });
  }
}

/** Whether the scratch database holds anything besides a migration tool's own tables. */
export async function hasObjects({ session, bookkeeping }: Loader): Promise<boolean> {
  const objects = await session.rows<{ name: string }>(`
    SELECT relname AS name FROM pg_catalog.pg_class WHERE oid >= 16384 AND relkind IN ('r', 'p', 'v', 'm', 'f', 'c')
    UNION ALL SELECT typname FROM pg_catalog.pg_type WHERE oid >= 16384 AND typtype IN ('e', 'd', 'r')
    UNION ALL SELECT proname FROM pg_catalog.pg_proc WHERE oid >= 16384`);
  return objects.some(({ name }) => !bookkeeping.includes(`table:*.${ident(name)}`));
}

/** Taking nothing for an empty model would offer to drop every table. */
export async function refuseEmpty(loader: Loader, origin: string, cure: string): Promise<void> {
  if (!(await hasObjects(loader))) throw new UserError("model", `No schema came from ${origin}.`, { cure });
}
