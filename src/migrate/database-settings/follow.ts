// Makes the settings of a database follow its migrations through one sync. A value that the user has changed stays.
import type { Transaction } from "../../engine/transaction";
import { attempt } from "../../postgres/savepoint";
import { sameValue } from "../../schema/kind";
import { hasStandIn } from "../../secrets";
import { alterSetting, changesBetween, clauseFor, isSameKey, readSettings, valueIn } from "./catalog";
import type { Setting, SettingChange, SettingKey } from "./catalog";
import { freshValues, requireNoneAsked } from "./fresh-session";
import { DATABASE_SETTINGS, type Made, type MigrationSettings, type SettingsReversal } from "./record";
import type { RecordSettings, SettingMigration, TakeBackSettings, UndoSettings } from "./tasks";

/** What a migration's text sets. Without a value, it is only known as the migration runs. */
interface Intent extends SettingKey {
  readonly value?: string | null;
}

const madeAs = ({ role, name }: SettingKey, before: string | null, after: string | null): Made => ({
  role,
  name,
  before,
  after,
});
const asSetting = ({ role, name, after }: SettingChange): Setting => ({ role, name, value: after });

export class DatabaseSettings {
  /** Set once the last task has run. */
  reversal: SettingsReversal | undefined;
  private migrations: MigrationSettings[];
  /** The settings once all that leaves has been taken back. */
  private base: readonly Setting[];
  /** What each migration was seen to change, by its name. */
  private readonly observed = new Map<string, SettingChange[]>();
  /** Until then, the settings are those of `base`. */
  private hasSeenChange = false;
  private asking: TakeBackSettings["asking"] = [];

  private constructor(
    private readonly work: Transaction,
    private readonly start: readonly Setting[],
    private readonly recorded: MigrationSettings[],
  ) {
    this.migrations = structuredClone(recorded);
    this.base = start;
  }

  static async begin(work: Transaction): Promise<DatabaseSettings> {
    const record = await DATABASE_SETTINGS.read(work.session);
    return new DatabaseSettings(work, await readSettings(work.session), record?.migrations ?? []);
  }

  async takeBack({ applied, asking }: TakeBackSettings): Promise<void> {
    const all: { entry: MigrationSettings; isLeaving: boolean }[] = [];
    for (const migration of applied) {
      const earlier = all.flatMap(({ entry }) => entry.changes.map(asSetting));
      const entry = this.entryOf(migration) ?? (await this.entryFromText(migration, earlier));
      if (entry.changes.length > 0) all.push({ entry, isLeaving: migration.isLeaving });
    }
    const now = [...this.start];
    for (const [at, { entry, isLeaving }] of [...all.entries()].reverse()) {
      if (!isLeaving) continue;
      const staying = all.slice(at + 1).flatMap((later) => (later.isLeaving ? [] : later.entry.changes));
      for (const change of entry.changes) {
        const heir = staying.find((later) => isSameKey(later, change));
        const value = valueIn(now, change);
        if (heir?.before === change.after) heir.before = change.before;
        if (heir || value === change.before) continue;
        if (value === change.after) now.push({ ...asSetting(change), value: change.before });
        else change.edited = value ?? undefined;
      }
      entry.isApplied = false;
    }
    const entries = all.map(({ entry }) => entry);
    const others = this.migrations.filter((old) => !entries.some((entry) => isSameMigration(entry, old)));
    this.migrations = [...others, ...entries];
    await this.reach(now);
    this.base = await readSettings(this.work.session);
    this.asking = asking;
  }

  /** Call it before migrations run. Gives the settings that they are to have in place of the session's own. */
  async forMigrations(): Promise<Record<string, string>> {
    const values = await freshValues(this.work.context, changesBetween(this.start, this.base), this.base);
    requireNoneAsked(values, this.asking);
    return Object.fromEntries([...values].map(([name, value]) => [name, value ?? ""]));
  }

  /** Notes what `run` changes. A plain migration changes no setting. */
  async watch<T extends { readonly isPlain: boolean }>(name: string, run: () => Promise<T>): Promise<T> {
    const before = this.hasSeenChange ? await readSettings(this.work.session) : this.base;
    const result = await run();
    const changes = result.isPlain ? [] : changesBetween(before, await readSettings(this.work.session));
    this.observed.set(name, changes);
    this.hasSeenChange ||= changes.length > 0;
    return result;
  }

  /** A migration that returns may not have run all its statements, so it gets what it made before. */
  async record({ ran }: RecordSettings): Promise<void> {
    const now = [...this.base];
    const wanted = await readSettings(this.work.session);
    for (const migration of ran) {
      const { name, digest } = migration;
      const observed = this.observed.get(name) ?? [];
      const intents = await this.intentsOf(migration, now);
      const former = this.formerChanges(migration, intents);
      // To set what is so already shows as no change, and still has to outlast another migration that set it.
      const confirmed = intents.filter((intent) => intent.value === valueIn(now, intent));
      const changes: Made[] = [];
      for (const key of [...observed, ...former, ...confirmed]) {
        if (changes.some((change) => isSameKey(change, key))) continue;
        const value = valueIn(now, key);
        const old = former.find((change) => isSameKey(change, key));
        const made = observed.find((change) => isSameKey(change, key)) ?? old;
        const staysEdited = old !== undefined && old.edited === value && old.after === made?.after;
        const change = madeAs(key, staysEdited ? old.before : value, made ? made.after : value);
        const setting = { ...asSetting(change), value: staysEdited ? value : change.after };
        changes.push(change);
        now.push(setting);
        wanted.push(setting);
      }
      const entry = { name, digest, isApplied: true, changes };
      const others = this.migrations.filter(
        (old) => !isSameMigration(old, entry) && !old.changes.some((change) => former.includes(change)),
      );
      this.migrations = changes.length > 0 ? [...others, entry] : others;
    }
    await this.reach(wanted);
    await this.end();
  }

  async undo({ reversal }: UndoSettings): Promise<void> {
    const untouched = reversal.changes.filter((change) => valueIn(this.start, change) === change.after);
    await this.reach([...this.start, ...untouched.map(({ role, name, before }) => ({ role, name, value: before }))]);
    this.migrations = reversal.migrations;
    await this.end();
  }

  private entryOf({ name, digest }: SettingMigration): MigrationSettings | undefined {
    const applied = this.migrations.filter(({ isApplied }) => isApplied);
    const sameText = applied.filter((each) => each.digest === digest);
    const hasName = (each: MigrationSettings): boolean => each.name === name;
    return sameText.find(hasName) ?? sameText[0] ?? applied.find(hasName);
  }

  /** For one that the project's tool ran. What it replaced is taken to be what the `earlier` migrations had set. */
  private async entryFromText(migration: SettingMigration, earlier: readonly Setting[]): Promise<MigrationSettings> {
    const intents = await this.intentsOf(migration, earlier);
    const changes = intents.map(({ value, ...key }) =>
      madeAs(key, valueIn(earlier, key), value === undefined ? valueIn(this.start, key) : value),
    );
    return { name: migration.name, digest: migration.digest, isApplied: true, changes };
  }

  /** What it made when it was last applied. After a squash or an edit, that is known by the values that it sets. */
  private formerChanges({ digest }: SettingMigration, intents: readonly Intent[]): Made[] {
    const away = this.migrations.filter(({ isApplied }) => !isApplied);
    const same = away.findLast((each) => each.digest === digest);
    const all = away.flatMap(({ changes }) => changes);
    const formerOf = (intent: Intent): Made | undefined =>
      all.findLast((change) => isSameKey(change, intent) && change.after === intent.value);
    return same?.changes ?? intents.flatMap((intent) => formerOf(intent) ?? []);
  }

  /** The last for each setting. PostgreSQL says how a value is stored, in a savepoint that is rolled back. */
  private async intentsOf({ written }: SettingMigration, earlier: readonly Setting[]): Promise<Intent[]> {
    const { session } = this.work;
    const intents: Intent[] = [];
    for (const { name, clause, ...own } of written) {
      const role =
        own.role === undefined ? (await session.row<{ role: string }>("SELECT current_user AS role")).role : own.role;
      if (name === undefined) {
        const cleared = [...earlier, ...intents].filter((key) => key.role === role);
        intents.push(...cleared.map((key) => ({ role, name: key.name, value: null })));
      } else if (clause === undefined) intents.push({ role, name });
      else {
        await session.run("SAVEPOINT setting");
        const { refusal } = await attempt(session, () => alterSetting(session, role, clause));
        intents.push({ role, name, value: refusal ? undefined : valueIn(await readSettings(session), { role, name }) });
        await session.run("ROLLBACK TO setting; RELEASE setting");
      }
    }
    return intents.filter((intent) => intent === intents.findLast((other) => isSameKey(other, intent)));
  }

  /** Of several values for one setting, the last counts. */
  private async reach(wanted: readonly Setting[]): Promise<void> {
    const { session, report } = this.work;
    const last = wanted.filter((each) => each === wanted.findLast((other) => isSameKey(other, each)));
    for (const { role, name, after } of changesBetween(await readSettings(session), last)) {
      const what = `the database's setting ${name}${role === null ? "" : ` for ${role}`}`;
      const obstacle = hasStandIn(after ?? "")
        ? "its value has a secret that is not set here"
        : (await attempt(session, () => alterSetting(session, role, clauseFor(name, after)))).refusal?.message;
      if (obstacle === undefined) report.done.push(`${after === null ? "Reset" : "Restored"} ${what}.`);
      else report.warnings.push(`Lockstep could not put ${what} back: ${obstacle}.`);
    }
  }

  private async end(): Promise<void> {
    const { session } = this.work;
    if (!sameValue(this.migrations, this.recorded))
      await DATABASE_SETTINGS.write(session, { version: 1, migrations: this.migrations });
    this.reversal = { changes: changesBetween(this.start, await readSettings(session)), migrations: this.recorded };
  }
}

function isSameMigration(a: MigrationSettings, b: MigrationSettings): boolean {
  return a.name === b.name && (a.digest === b.digest || (a.isApplied && b.isApplied));
}
