import { counted } from "../protocol/wording";
import type { CallOptions } from "./engine";
import { inform } from "./messages";
import type { Services } from "./services";

export async function buildDatabase({ engine }: Services, project: string, options: CallOptions): Promise<void> {
  const result = await engine.call("lockstep/build", { project }, options);
  if (result.outcome === "applied") void inform(`Built the database with ${counted(result.applied.length, "change")}.`);
}
