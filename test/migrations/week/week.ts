// One developer's repository and database while a story is played. Every sync is judged.
import type { Repository } from "../support";
import { idsOf, namesOf, type Change } from "./changes";
import { changesIn, Checkout, versionOf, type Migration } from "./checkout";
import { destroys, Ledger } from "./ledger";
import { contentsOf, definitionsOf, differences } from "./observe";
import { Fault, judgeByReplay, Memory, requireNone } from "./referees";
import { FIRST_ROWS, TABLES, type Table } from "./schema";
import type { Tool } from "./tools";

/** How the database follows the checkout. The tool steps in only where it has nothing but new migrations to run. */
export type Way = "sync" | "tool" | "undo";

const describeMigration = ({ name, changes, isFormatted }: Migration) =>
  `${name.split("_")[0]}(${idsOf(changes).join(" + ")}${isFormatted ? ", formatted" : ""})`;

export class Week {
  readonly checkout: Checkout;
  readonly ledger = new Ledger();
  /** What has happened, for a person to read. */
  readonly diary: string[] = [];
  private memory = new Memory();
  private migrations: Migration[] = [];
  private everApplied = new Set<string>();
  private lastNumber = 100;

  constructor(
    readonly repo: Repository,
    private tool: Tool,
    titles: string[],
  ) {
    this.checkout = new Checkout(repo, tool, titles);
  }

  async begin(): Promise<void> {
    this.tool.migrate(this.repo);
    await this.repo.query(FIRST_ROWS);
    this.migrations = this.checkout.migrations();
    await this.memory.judge(this.repo.url, []);
  }

  get applied(): Change[] {
    return changesIn(this.migrations);
  }

  newNumber = (): number => ++this.lastNumber;

  tags(table: Table): Promise<string[]> {
    return this.repo.column(`SELECT DISTINCT tag FROM ${namesOf(this.applied)[table]} ORDER BY 1`);
  }

  /** Runs the user's own SQL. */
  async edit(summary: string, sql: string): Promise<void> {
    this.diary.push(`    ${summary}`);
    await this.repo.query(sql);
    this.memory.forget();
    await this.memory.judge(this.repo.url, this.applied);
  }

  /** Brings the database to what `event` has checked out, and judges it. */
  async follow(event: string, way: Way): Promise<void> {
    const target = this.checkout.migrations();
    const listing = target.slice(1).map(describeMigration).join(" ");
    this.diary.push(`${event}: ${listing || "only the first migration"}`);
    if (way === "tool" && this.canToolRun(target)) await this.runTool(target);
    else await this.sync(way === "undo");
    this.migrations = target;
    for (const { title } of this.applied) this.everApplied.add(title);

    requireNone("Changes are still pending:", await this.repo.pending());
    const versions = await this.tool.versions(this.repo);
    requireNone("The history is not the checkout's:", differences(target.map(versionOf), versions));
    await judgeByReplay(this.repo.url, this.applied, this.ledger);
    await this.memory.judge(this.repo.url, this.applied);
  }

  private async sync(triesUndo: boolean): Promise<void> {
    const before = triesUndo ? await this.everything() : [];
    const count = await this.apply();
    if (!triesUndo || count === 0) return;
    this.diary.push("    undo");
    await this.repo.undo();
    requireNone("Undo did not bring back what there was:", differences(before, await this.everything()));
    await this.apply();
  }

  private async apply(): Promise<number> {
    this.diary.push("    sync");
    const result = await this.repo.apply({ conflicts: "shelve" });
    if (result.outcome !== "applied") throw new Fault("The sync stopped:", [JSON.stringify(result)]);
    return result.applied.length;
  }

  private canToolRun(target: Migration[]): boolean {
    const pending = changesIn(target.slice(this.migrations.length));
    return (
      pending.length > 0 &&
      pending.every(({ title, needsLockstep }) => !needsLockstep && !this.everApplied.has(title)) &&
      this.migrations.every((migration, at) => describeMigration(migration) === describeMigration(target[at]))
    );
  }

  private async runTool(target: Migration[]): Promise<void> {
    this.diary.push("    the project's tool migrates");
    const before = await this.allTags();
    const ran = changesIn(target.slice(this.migrations.length));
    this.tool.migrate(this.repo);
    this.migrations = target;
    const after = await this.allTags();
    const lost = before.filter((tag) => !after.includes(tag));
    this.ledger.toolRan(ran, this.applied, lost);
    if (ran.some(destroys)) this.memory.forget();
  }

  private async allTags(): Promise<string[]> {
    return (await Promise.all(TABLES.map((table) => this.tags(table)))).flat();
  }

  private async everything(): Promise<string[]> {
    const { url } = this.repo;
    return [...(await contentsOf(url)), ...(await definitionsOf(url)), ...(await this.tool.versions(this.repo))];
  }
}
