// Most tools record only a migration's number. So a look remembers the text that it sees for each history row, and later
// looks go by that text until the row is written again.
import { randomUUID } from "node:crypto";
import { UserError } from "../../errors";
import { commitsCheckedOutSince, knownCommits, reflogSize } from "../../git/local-versions";
import { findRepository } from "../../git/repository";
import { digest as digestOf } from "../../model/cache";
import type { MigrationFacts } from "../../model/migrations/facts";
import { keyOf } from "../../model/migrations/history-tables";
import type { Row } from "../../model/migrations/row";
import type { BuildRequest } from "../../model/model";
import { portablePath } from "../../paths";
import { describeAddress } from "../../postgres/session";
import { counterpartsOf } from "../../workspace/worktrees";
import { creationsOf } from "../creations";
import type { History } from "../history/read";
import type { Noted, Text } from "../record";
import type { Texts } from "../texts";
import { isOfOwnRow, readRowVersions, type RowVersions } from "./row-versions";
import { SeenFiles, textId, type Details, type Index, type Look, type Sighting } from "./stored";

/** Copies of a database share what was seen, and each may have its own version of a row. */
const MOST_VERSIONS_OF_A_ROW = 4;

export interface SeenText extends Sighting {
  readonly row: Row;
  readonly text: Text;
  readonly elsewhere: Look;
}

interface Setting {
  readonly history: History;
  readonly branch: readonly MigrationFacts[];
  readonly texts: Texts;
  readonly serverId: string | undefined;
}

const idOf = ({ digest, journal }: Noted): string => `${digest} ${journal}`;

function asPending(migration: MigrationFacts): NonNullable<Sighting["rival"]> {
  return { name: migration.name, digest: migration.digest, makesNothing: creationsOf(migration).length === 0 };
}

export class Seen {
  /** By their keys: the sightings of the rows as they are now. */
  readonly current = new Map<string, Sighting>();
  private readonly index: Index;
  private readonly onBranch: ReadonlyMap<string, MigrationFacts>;

  private constructor(
    private readonly setting: Setting,
    private readonly versions: RowVersions,
    private readonly files: SeenFiles,
  ) {
    this.index = files.readIndex();
    this.onBranch = new Map(setting.branch.map((migration) => [this.keyOf(migration), migration]));
    for (const sighting of this.index.sightings)
      if (sighting.rowVersion === versions.of(sighting.key)) this.current.set(sighting.key, sighting);
  }

  static async read({ project, live }: BuildRequest, setting: Setting): Promise<Seen | undefined> {
    const versions = await readRowVersions(live, setting.history);
    if (!versions) return undefined;
    const { root } = project;
    const repository = findRepository(root);
    const owner = repository ? [repository.commonDir, portablePath(repository.top, root)] : [root];
    const model = project.model.path ? portablePath(root, project.model.path) : "";
    const table = [setting.serverId ?? describeAddress(live.address), String(versions.tableOid)];
    return new Seen(setting, versions, new SeenFiles(root, [...owner, model, ...table]));
  }

  /** Undefined where Lockstep's own record spoke for the row, or the text is no longer stored. */
  textOf(sighting: Sighting): SeenText | undefined {
    if (sighting.look === undefined) return undefined;
    const { texts, looks } = this.files.readDetails();
    const stored = texts[textId(sighting)];
    const elsewhere = looks[sighting.look];
    return stored && elsewhere && { ...sighting, ...stored, elsewhere };
  }

  /** Whether the tool has rolled the migration back and run another text since Lockstep recorded it. */
  outdates(noted: Noted): boolean {
    const key = this.keyOf(noted);
    const now = this.current.get(key);
    if (now) return now.look !== undefined && now.recorded === idOf(noted);
    const own = this.onBranch.get(key);
    if (own?.name !== noted.name || own.digest === noted.digest || this.versions.own(key) === undefined) return false;
    const earlier = this.index.sightings.findLast((each) => each.key === key);
    return earlier?.recorded === idOf(noted) && isOfOwnRow(earlier.rowVersion);
  }

  /** `applied` are the branch's migrations that the history lists, and that nothing speaks against. */
  remember(applied: readonly MigrationFacts[], noted: readonly Noted[]): Promise<void> {
    return this.write(applied, noted).catch(unlessHindered);
  }

  private async write(applied: readonly MigrationFacts[], noted: readonly Noted[]): Promise<void> {
    const { history, branch, texts } = this.setting;
    const { root } = texts.project;
    const repository = findRepository(root);
    const pending = branch.filter(({ name }) => history.standings.get(name) === "missing");
    const last = applied.at(-1);
    const lastDown = last && texts.downSectionOf(last);
    const lastLook = {
      root,
      databaseOid: this.versions.databaseOid,
      reflogSize: repository && reflogSize(repository),
      pending: Object.fromEntries(pending.map((each) => [this.keyOf(each), asPending(each)])),
      lastDown: lastDown && digestOf(lastDown),
    };

    const look = randomUUID();
    const fresh = this.freshSightings(applied, noted, look);
    const unseen = fresh.flatMap(({ key, look }) => (look && this.onBranch.get(key)) || []);
    // A down section is often written after its migration has run, and changes no digest.
    const revised = last && lastLook.lastDown !== this.index.lastLook?.lastDown ? [last] : [];
    if (fresh.length === 0 && JSON.stringify(lastLook) === JSON.stringify(this.index.lastLook)) return;

    const sightings = newestOf([...this.index.sightings, ...fresh]);
    if (unseen.length + revised.length > 0) {
      const looks = unseen.length > 0 ? { [look]: await this.elsewhere() } : {};
      this.files.writeDetails(this.detailsWith([...unseen, ...revised], looks, sightings));
    }
    this.files.writeIndex({ ...this.index, sightings, lastLook });
  }

  /** The look before this one, if it was at the same database from the same worktree. */
  private get lookBefore(): Index["lastLook"] {
    const { lastLook } = this.index;
    const isHere = lastLook?.root === this.setting.texts.project.root;
    return isHere && lastLook.databaseOid === this.versions.databaseOid ? lastLook : undefined;
  }

  /** What the look before had found pending for the migration's key, if that was another text. */
  rivalOf(migration: MigrationFacts): Sighting["rival"] {
    const key = this.keyOf(migration);
    const rival = this.current.has(key) ? this.current.get(key)?.rival : this.lookBefore?.pending[key];
    return rival?.digest === migration.digest ? undefined : rival;
  }

  private freshSightings(applied: readonly MigrationFacts[], noted: readonly Noted[], look: string): Sighting[] {
    const byKey = new Map(noted.map((each) => [this.keyOf(each), each]));
    const rowOf = (key: string): Pick<Sighting, "key" | "rowVersion"> => ({ key, rowVersion: this.versions.of(key) });
    const fresh = new Map<string, Sighting>();
    for (const migration of applied.filter((each) => !this.current.has(this.keyOf(each)))) {
      const { name, digest } = migration;
      const key = this.keyOf(migration);
      const own = byKey.get(key);
      const recorded = own && this.outdates(own) ? idOf(own) : undefined;
      fresh.set(key, { ...rowOf(key), name, digest, look, rival: this.rivalOf(migration), recorded });
    }
    for (const [key, own] of byKey) {
      if (own.digest === undefined || this.outdates(own)) continue;
      if (this.current.get(key)?.recorded === idOf(own)) continue;
      fresh.set(key, { ...rowOf(key), name: own.name, digest: own.digest, recorded: idOf(own) });
    }
    return [...fresh.values()];
  }

  /** The tool ran at some time since the look before. Without that look, it may have run any text that git has. */
  private async elsewhere(): Promise<Look> {
    const { root } = this.setting.texts.project;
    const repository = findRepository(root);
    const worktrees = counterpartsOf(root);
    if (!repository) return { commits: [], worktrees };
    const since = worktrees.length === 0 ? this.lookBefore?.reflogSize : undefined;
    const commits = since === undefined ? undefined : await commitsCheckedOutSince(repository, since);
    return { commits: commits ?? (await knownCommits(repository)), worktrees };
  }

  private detailsWith(
    migrations: readonly MigrationFacts[],
    newLooks: Details["looks"],
    sightings: readonly Sighting[],
  ): Details {
    const details = this.files.readDetails();
    const texts = { ...details.texts };
    for (const migration of migrations)
      texts[textId(migration)] = { row: migration.row, text: this.setting.texts.ofBranch(migration) };
    const wanted = new Set(sightings.flatMap((each) => (each.look ? [textId(each), each.look] : [])));
    const onlyWanted = <T>(all: Record<string, T>): Record<string, T> =>
      Object.fromEntries(Object.entries(all).filter(([id]) => wanted.has(id)));
    return { ...details, texts: onlyWanted(texts), looks: onlyWanted({ ...details.looks, ...newLooks }) };
  }

  private keyOf({ row }: { readonly row: Row }): string {
    return keyOf(this.setting.history.format, row);
  }
}

function newestOf(sightings: readonly Sighting[]): Sighting[] {
  const counts = new Map<string, number>();
  const newestFirst = sightings.toReversed().filter(({ key }) => {
    counts.set(key, (counts.get(key) ?? 0) + 1);
    return (counts.get(key) ?? 0) <= MOST_VERSIONS_OF_A_ROW;
  });
  return newestFirst.reverse();
}

/** A look does without. A file that has just changed, a failing git or a full disk leave it to the next one. */
function unlessHindered(error: unknown): void {
  if (!(error instanceof UserError) || !["stale", "git", "permission"].includes(error.problem.code)) throw error;
}
