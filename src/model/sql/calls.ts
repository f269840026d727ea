import type { Node } from "libpg-query";
import { codeOfBlock, innerStatements } from "./blocks";
import { parsed, treeOf } from "./parse";
import { isUntrusted, reachOf, refusal } from "./screen";
import type { Statement } from "./statement";
import { nameOf, tokensOf } from "./tokens";
import { bodyOf, findAll, optionOf, partsOf, stringsOf, tagOf } from "./tree";

/** Functions of PostgreSQL and its contrib modules that act on files, other sessions or other databases. */
const OUTSIDE_FUNCTION = new RegExp(
  `^(${[
    "dblink(_connect(_u)?|_exec|_open|_send_query)?",
    "lo_(im|ex)port",
    "pg_(read_(binary_)?file|stat_file|ls_\\w+|file_(write|rename|unlink|sync))",
    "pg_((terminate|cancel)_backend|reload_conf|rotate_logfile|promote|switch_wal|stat_reset_shared)",
    "pg_((create|copy|drop)_\\w*replication_slot|replication_slot_advance|replication_origin_(create|drop|advance))",
    "pg_(backup_(start|stop)|(start|stop)_backup)",
  ].join("|")})$`,
);

/** Statements that evaluate their expressions at once. The others only store them. */
const EVALUATES = /^(Select|Insert|Update|Delete|Merge|Call|Do|CreateTableAs|Explain|Prepare|DeclareCursor|Copy)Stmt$/;

interface Routine {
  readonly calls: readonly string[];
  readonly reachesOutside: boolean;
  readonly buildsSql: boolean;
}

/** Follows calls through the functions that a model defines. Defining one is harmless; running it may not be. */
export class CallScreen {
  private readonly definitions = new Map<string, Statement[]>();
  private readonly routines = new Map<Statement, Routine>();
  private readonly foreignTables = new Set<string>();

  learn(statements: readonly Statement[]): void {
    for (const statement of statements) {
      const name = stringsOf(bodyOf(statement.tree, "CreateFunctionStmt")?.funcname).at(-1);
      if (name) this.definitions.set(name, [...(this.definitions.get(name) ?? []), statement]);
      const foreign = bodyOf(statement.tree, "CreateForeignTableStmt")?.base?.relation;
      if (foreign) this.foreignTables.add(withSchema(partsOf(foreign)));
    }
  }

  /** Returns what may run of a statement, or throws. */
  screen(statement: Statement): Statement {
    const what = this.reachOf(statement);
    if (!what) return statement;
    const view = bodyOf(statement.tree, "CreateTableAsStmt");
    if (view?.into?.skipData) return statement;
    if (view?.objtype !== "OBJECT_MATVIEW") throw refusal(statement, what);
    return parsed({ ...statement, text: `${statement.text.replace(/\bWITH\s+DATA$/i, "")} WITH NO DATA` });
  }

  /** Whether running the statement may EXECUTE SQL that no screening has seen. */
  buildsSql(statement: Statement): boolean {
    return [...this.reached(statement).values()].some((routine) => routine.buildsSql);
  }

  private reachOf(statement: Statement): string | undefined {
    for (const [name, { calls, reachesOutside }] of this.reached(statement)) {
      const outside = calls.find((call) => OUTSIDE_FUNCTION.test(call) && !this.definitions.has(call));
      if (outside ?? reachesOutside) return `A call of ${outside ?? name}()`;
    }
    if (this.foreignTables.size === 0 || !EVALUATES.test(tagOf(statement.tree))) return undefined;
    const foreign = tablesOf(statement.tree).find((table) => this.foreignTables.has(table));
    return foreign && `Using the foreign table ${foreign}`;
  }

  /** The statement's own code and the model's functions that it calls, at any depth, by name. */
  private reached(statement: Statement): Map<string, Routine> {
    const reached = new Map<string, Routine>();
    if (!EVALUATES.test(tagOf(statement.tree))) return reached;
    reached.set("", this.routineOf(statement));
    for (const { calls } of reached.values()) {
      for (const name of calls.filter((call) => this.definitions.has(call) && !reached.has(call))) {
        const overloads = (this.definitions.get(name) ?? []).map((definition) => this.routineOf(definition));
        reached.set(name, {
          calls: overloads.flatMap((overload) => overload.calls),
          reachesOutside: overloads.some((overload) => overload.reachesOutside),
          buildsSql: overloads.some((overload) => overload.buildsSql),
        });
      }
    }
    return reached;
  }

  private routineOf(statement: Statement): Routine {
    const routine = this.routines.get(statement) ?? analyse(statement);
    this.routines.set(statement, routine);
    return routine;
  }
}

function analyse(statement: Statement): Routine {
  const { tree } = statement;
  const options = bodyOf(tree, "CreateFunctionStmt")?.options;
  const code = codeOfBlock(statement) ?? stringsOf(bodyOf(optionOf(options, "as"), "List")?.items).join("\n");
  const tokens = tokensOf(code);
  const direct = [bodyOf(tree, "CallStmt")?.funccall, ...findAll(tree, "FuncCall")];
  const inner = innerStatements(code).flatMap(({ text }) => treeOf(text) ?? []);
  return {
    calls: [
      ...direct.flatMap((call) => stringsOf(call?.funcname).slice(-1)),
      ...tokens.flatMap((token, index) => (tokens[index + 1]?.text === "(" ? (nameOf(token) ?? []) : [])),
    ],
    reachesOutside: isUntrusted(bodyOf(optionOf(options, "language"), "String")?.sval ?? "") || inner.some(reachOf),
    buildsSql: tokens.some(
      (token, index) =>
        nameOf(token) === "execute" && !/^(function|procedure|on)$/.test(nameOf(tokens[index + 1]) ?? ""),
    ),
  };
}

function tablesOf(tree: Node | undefined): string[] {
  const targets = (["InsertStmt", "UpdateStmt", "DeleteStmt", "MergeStmt"] as const).flatMap((tag) =>
    findAll(tree, tag).map(({ relation }) => relation),
  );
  return [...targets, ...findAll(tree, "RangeVar")].map((table) => withSchema(partsOf(table)));
}

function withSchema(parts: readonly string[]): string {
  return ["public", ...parts].slice(-2).join(".");
}
