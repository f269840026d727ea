// Roles belong to the whole server, so a load never creates one. What needs a missing role is left out, and listed here.
import type { Node, RangeVar } from "libpg-query";
import { qualified } from "../../postgres/quote";
import type { SourceLocation } from "../../protocol/problem";
import { codeOfBlock, rewriteBlock } from "../sql/blocks";
import { locate, type Statement } from "../sql/statement";
import { nameOf, tokensOf } from "../sql/tokens";
import { bodiesOf, bodyOf, partsOf, stringsOf } from "../sql/tree";

/** An object that the scratch database lacks, or has for fewer roles than the model says. */
export interface Omission {
  readonly kind: "policy" | "user-mapping";
  /** The qualified name of a policy's table, or the name of a user mapping's server. */
  readonly on: string;
  readonly name: string;
  readonly missingRoles: readonly string[];
  readonly location?: SourceLocation;
}

/** A block with one of these has its own plan for a role that is missing. */
const ASKS_FOR_ROLES = new Set(["pg_roles", "pg_authid", "pg_user", "to_regrole", "undefined_object"]);

export class Omissions {
  private omissions: Omission[] = [];

  constructor(
    private readonly roles: ReadonlySet<string>,
    private readonly homeSchema: string,
  ) {}

  get all(): readonly Omission[] {
    return this.omissions;
  }

  /** Takes each statement of the model as it was written, in order. */
  follow(statement: Statement, isGenerated: boolean): void {
    const { tree } = statement;
    const code = codeOfBlock(statement);
    if (code !== undefined) {
      if (tokensOf(code).some((token) => ASKS_FOR_ROLES.has(nameOf(token) ?? ""))) return;
      rewriteBlock(statement, (inner) => {
        this.follow(inner, isGenerated);
        return inner;
      });
    } else if (tree) {
      this.followRoles(tree, isGenerated ? undefined : statement);
      this.followRemoval(tree);
    }
  }

  private followRoles(tree: Node, written: Statement | undefined): void {
    const policy = bodyOf(tree, "CreatePolicyStmt") ?? bodyOf(tree, "AlterPolicyStmt");
    const mapping = bodyOf(tree, "CreateUserMappingStmt");
    const roles = mapping?.user ? [mapping.user] : bodiesOf(policy?.roles, "RoleSpec");
    if (roles.length === 0) return;
    const missingRoles = roles.flatMap(({ rolename }) => (rolename && !this.roles.has(rolename) ? rolename : []));
    const object = policy
      ? ({ kind: "policy", on: this.tableOf(policy.table), name: policy.policy_name ?? "" } as const)
      : ({ kind: "user-mapping", on: mapping?.servername ?? "", name: mapping?.user?.rolename ?? "" } as const);
    // An ALTER for other roles does not bring back a policy that was never created.
    if (missingRoles.length === 0 && "AlterPolicyStmt" in tree) return;
    this.forget(({ on, name }) => on === object.on && name === object.name);
    if (missingRoles.length > 0) this.omissions.push({ ...object, missingRoles, location: written && locate(written) });
  }

  private followRemoval(tree: Node): void {
    const drop = bodyOf(tree, "DropStmt");
    for (const parts of bodiesOf(drop?.objects, "List").map(({ items }) => stringsOf(items))) {
      if (drop?.removeType === "OBJECT_TABLE") this.forget(({ on }) => on === this.qualify(parts));
      if (drop?.removeType === "OBJECT_POLICY")
        this.forget(({ on, name }) => on === this.qualify(parts.slice(0, -1)) && name === parts.at(-1));
    }
    const rename = bodyOf(tree, "RenameStmt");
    if (rename?.renameType !== "OBJECT_TABLE") return;
    const from = this.tableOf(rename.relation);
    const to = this.tableOf({ ...rename.relation, relname: rename.newname });
    this.omissions = this.omissions.map((each) => (each.on === from ? { ...each, on: to } : each));
  }

  private forget(isGone: (omission: Omission) => boolean): void {
    this.omissions = this.omissions.filter((each) => !isGone(each));
  }

  private tableOf(table: RangeVar | undefined): string {
    return this.qualify(partsOf(table));
  }

  private qualify(parts: readonly string[]): string {
    return qualified(...[this.homeSchema, ...parts].slice(-2));
  }
}
