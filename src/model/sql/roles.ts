import type { Node, RoleSpec } from "libpg-query";
import { ident } from "../../postgres/quote";
import { rewriteBlock } from "./blocks";
import { parsed } from "./parse";
import type { Statement } from "./statement";
import { nextToken } from "./tokens";
import { bodiesOf, bodyOf, offsetOfByte, optionOf, stringsOf } from "./tree";

export interface Adapted {
  readonly statements: Statement[];
  /** The existing roles that grants, revokes and policies name. */
  readonly mentioned: string[];
  /** The roles that were left out of grants, revokes and policies. */
  readonly missing: string[];
}

export function adaptToRoles(statements: readonly Statement[], existing: ReadonlySet<string>): Adapted {
  const adapter = new RoleAdapter(existing);
  const kept = statements.flatMap((statement) => adapter.adapt(statement) ?? []);
  return { statements: kept, mentioned: [...adapter.mentioned].sort(), missing: [...adapter.missing].sort() };
}

/** Roles are never created, so statements are cut down to the roles that the server has. */
export class RoleAdapter {
  readonly mentioned = new Set<string>();
  readonly missing = new Set<string>();
  private readonly skippedPolicies = new Set<string>();

  constructor(private readonly existing: ReadonlySet<string>) {}

  adapt(statement: Statement): Statement | undefined {
    const { tree } = statement;
    if (!tree) return statement;
    if ("DoStmt" in tree) return rewriteBlock(statement, (inner) => this.adapt(inner));
    const policy = policyOf(tree);
    if (policy && "CreatePolicyStmt" in tree) this.skippedPolicies.delete(policy);
    if (policy && this.skippedPolicies.has(policy)) return undefined;

    const lists = granteeListsOf(tree);
    for (const { rolename } of lists.flat()) {
      if (rolename !== undefined) (this.existing.has(rolename) ? this.mentioned : this.missing).add(rolename);
    }
    if (lists.some((list) => list.length > 0 && list.every((role) => this.lacks(role)))) {
      if (policy && "CreatePolicyStmt" in tree) this.skippedPolicies.add(policy);
      return undefined;
    }
    const list = lists.find((roles) => roles.some((role) => this.lacks(role)));
    if (list) {
      const kept = list.filter((role) => !this.lacks(role));
      return this.adapt(replaced(statement, list, kept.map(spelling).join(", ")));
    }
    const owner = ownersOf(tree).find((role) => this.lacks(role));
    if (!owner) return statement;
    if (onlySetsOwner(tree)) return undefined;
    if ("CreateSchemaStmt" in tree && !tree.CreateSchemaStmt.schemaname) {
      const text = statement.text.replace(/\bAUTHORIZATION\b/i, (word) => `${spelling(owner)} ${word}`);
      return this.adapt(parsed({ ...statement, text }));
    }
    return this.adapt(replaced(statement, [owner], "CURRENT_USER"));
  }

  private lacks({ rolename }: RoleSpec): boolean {
    return rolename !== undefined && !this.existing.has(rolename);
  }
}

export function onlySetsOwner(tree: Node | undefined): boolean {
  const commands = bodiesOf(bodyOf(tree, "AlterTableStmt")?.cmds, "AlterTableCmd");
  return bodyOf(tree, "AlterOwnerStmt") !== undefined || (commands.length === 1 && commands[0]?.newowner !== undefined);
}

function granteeListsOf(tree: Node): RoleSpec[][] {
  const defaults = bodyOf(tree, "AlterDefaultPrivilegesStmt");
  const mapping = bodyOf(tree, "CreateUserMappingStmt") ?? bodyOf(tree, "AlterUserMappingStmt");
  const lists = [
    (bodyOf(tree, "GrantStmt") ?? defaults?.action)?.grantees,
    bodyOf(optionOf(defaults?.options, "roles"), "List")?.items,
    (bodyOf(tree, "CreatePolicyStmt") ?? bodyOf(tree, "AlterPolicyStmt"))?.roles,
  ];
  return [...lists.map((list) => bodiesOf(list, "RoleSpec")), mapping?.user ? [mapping.user] : []];
}

function ownersOf(tree: Node): RoleSpec[] {
  return [
    bodyOf(tree, "AlterOwnerStmt")?.newowner,
    bodyOf(tree, "CreateSchemaStmt")?.authrole,
    bodyOf(tree, "GrantStmt")?.grantor,
    ...bodiesOf(bodyOf(tree, "AlterTableStmt")?.cmds, "AlterTableCmd").map(({ newowner }) => newowner),
  ].filter((role) => role !== undefined);
}

/** The table and name of the policy that a statement is about. */
function policyOf(tree: Node): string | undefined {
  const policy = bodyOf(tree, "CreatePolicyStmt") ?? bodyOf(tree, "AlterPolicyStmt");
  if (policy) return `${policy.table?.relname}.${policy.policy_name}`;
  const comment = bodyOf(tree, "CommentStmt");
  const drop = bodyOf(tree, "DropStmt");
  if ((comment?.objtype ?? drop?.removeType) !== "OBJECT_POLICY") return undefined;
  return stringsOf(bodyOf(comment?.object ?? drop?.objects?.[0], "List")?.items)
    .slice(-2)
    .join(".");
}

function spelling({ rolename, roletype = "ROLESPEC_PUBLIC" }: RoleSpec): string {
  return rolename === undefined ? roletype.replace("ROLESPEC_", "") : ident(rolename);
}

/** The statement with `text` in the place of a list of roles. */
function replaced(statement: Statement, roles: readonly RoleSpec[], text: string): Statement {
  const sql = statement.text;
  const start = offsetOfByte(sql, roles[0]?.location ?? 0);
  const end = nextToken(sql, offsetOfByte(sql, roles.at(-1)?.location ?? 0))?.end ?? sql.length;
  return parsed({ ...statement, text: sql.slice(0, start) + text + sql.slice(end) });
}
