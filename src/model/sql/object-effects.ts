// Which objects a statement creates, renames, drops or grants on, going by its parse tree.
import type { GrantStmt, Node, ObjectType, RangeVar } from "libpg-query";
import { keyOf, keyOfNamed, namedBy, typesOf, type Named, type ObjectKey } from "./object-keys";
import { bodiesOf, bodyOf, optionOf, partsOf, stringsOf } from "./tree";

export type ObjectEffect =
  | { readonly does: "create" | "drop"; readonly key: ObjectKey }
  | { readonly does: "rename"; readonly key: ObjectKey; readonly to: ObjectKey };

const DEFAULT_PRIVILEGES_ON: Partial<Record<ObjectType, string>> = {
  OBJECT_TABLE: "TABLES",
  OBJECT_SEQUENCE: "SEQUENCES",
  OBJECT_FUNCTION: "FUNCTIONS",
  OBJECT_TYPE: "TYPES",
  OBJECT_SCHEMA: "SCHEMAS",
};

/** `on` is the key of an object, or `allIn` a schema. `privilege` is in lower case, and may be `all`. */
export const grantKey = (on: ObjectKey, privilege: string, role: string): ObjectKey =>
  keyOf("grant", on, privilege, role);

export const allIn = (schema: string, family: string): ObjectKey => keyOf("all", schema, family);

/** `schema` is where a name without one is. */
export function objectEffectsOf(tree: Node, schema: string): ObjectEffect[] {
  const keysOf = (all: readonly Named[]): ObjectKey[] => all.flatMap((named) => keyOfNamed(named, schema) ?? []);
  const created = [...keysOf(createdBy(tree)), ...privilegesSetBy(tree, schema)];
  const [from, to] = keysOf(renamedBy(tree));
  const { schemaname, schemaElts = [] } = bodyOf(tree, "CreateSchemaStmt") ?? {};
  return [
    ...keysOf(droppedBy(tree)).map((key): ObjectEffect => ({ does: "drop", key })),
    ...created.map((key): ObjectEffect => ({ does: "create", key })),
    ...(from && to ? [{ does: "rename", key: from, to } as const] : []),
    ...schemaElts.flatMap((element) => objectEffectsOf(element, schemaname ?? schema)),
  ];
}

function createdBy(tree: Node): Named[] {
  const table = bodyOf(tree, "CreateStmt") ?? bodyOf(tree, "CreateForeignTableStmt")?.base;
  const relation =
    table?.relation ??
    bodyOf(tree, "ViewStmt")?.view ??
    bodyOf(tree, "CreateTableAsStmt")?.into?.rel ??
    bodyOf(tree, "SelectStmt")?.intoClause?.rel ??
    bodyOf(tree, "CreateSeqStmt")?.sequence;
  if (relation?.relpersistence === "t") return [];
  if (relation) return [{ type: "OBJECT_TABLE", name: partsOf(relation) }, ...partsAmong(table?.tableElts, relation)];
  return [...partsCreatedBy(tree), ...withDetailCreatedBy(tree), ...plainlyCreatedBy(tree)];
}

function partOf(type: ObjectType, table: RangeVar | undefined, name: string | undefined): Named[] {
  return name ? [{ type, name: [...partsOf(table), name] }] : [];
}

function partsAmong(definitions: readonly Node[] | undefined, table: RangeVar | undefined): Named[] {
  return [
    ...bodiesOf(definitions, "ColumnDef").flatMap(({ colname }) => partOf("OBJECT_COLUMN", table, colname)),
    ...bodiesOf(definitions, "Constraint").flatMap(({ conname }) => partOf("OBJECT_TABCONSTRAINT", table, conname)),
  ];
}

function partsCreatedBy(tree: Node): Named[] {
  if ("AlterTableStmt" in tree) {
    const { cmds, relation } = tree.AlterTableStmt;
    const added = bodiesOf(cmds, "AlterTableCmd").flatMap(({ subtype, def }) =>
      def && (subtype === "AT_AddColumn" || subtype === "AT_AddConstraint") ? def : [],
    );
    return partsAmong(added, relation);
  }
  if ("CreateTrigStmt" in tree)
    return partOf("OBJECT_TRIGGER", tree.CreateTrigStmt.relation, tree.CreateTrigStmt.trigname);
  if ("CreatePolicyStmt" in tree)
    return partOf("OBJECT_POLICY", tree.CreatePolicyStmt.table, tree.CreatePolicyStmt.policy_name);
  const { idxname, relation } = bodyOf(tree, "IndexStmt") ?? {};
  return idxname ? [{ type: "OBJECT_INDEX", name: partsOf({ ...relation, relname: idxname }) }] : [];
}

function inputTypesOf(parameters: readonly Node[] | undefined): string {
  const inputs = bodiesOf(parameters, "FunctionParameter").filter(
    ({ mode }) => mode !== "FUNC_PARAM_OUT" && mode !== "FUNC_PARAM_TABLE",
  );
  return typesOf(inputs.map(({ argType }) => argType));
}

/** The objects that their name alone does not tell apart. */
function withDetailCreatedBy(tree: Node): Named[] {
  if ("CreateFunctionStmt" in tree) {
    const { funcname, parameters } = tree.CreateFunctionStmt;
    return [{ type: "OBJECT_ROUTINE", name: stringsOf(funcname), detail: inputTypesOf(parameters) }];
  }
  if ("CreateCastStmt" in tree) {
    const { sourcetype, targettype } = tree.CreateCastStmt;
    return [{ type: "OBJECT_CAST", name: [typesOf([sourcetype, targettype])] }];
  }
  if ("CreateOpFamilyStmt" in tree) {
    const { opfamilyname, amname } = tree.CreateOpFamilyStmt;
    return [{ type: "OBJECT_OPFAMILY", name: stringsOf(opfamilyname), detail: amname }];
  }
  if ("CreateOpClassStmt" in tree) {
    const { opclassname, opfamilyname, amname } = tree.CreateOpClassStmt;
    // A class that names no family gets one of its own name.
    const types: ObjectType[] = opfamilyname ? ["OBJECT_OPCLASS"] : ["OBJECT_OPCLASS", "OBJECT_OPFAMILY"];
    return types.map((type) => ({ type, name: stringsOf(opclassname), detail: amname }));
  }
  if (!("DefineStmt" in tree)) return [];
  const { kind: type, defnames, args = [], definition } = tree.DefineStmt;
  const name = stringsOf(defnames);
  if (type === "OBJECT_AGGREGATE") return [{ type, name, detail: inputTypesOf(bodyOf(args[0], "List")?.items) }];
  if (type !== "OBJECT_OPERATOR") return [{ type, name }];
  const sides = ["leftarg", "rightarg"].map((side) => bodyOf(optionOf(definition, side), "TypeName"));
  return [{ type, name, detail: typesOf(sides) }];
}

function plainlyCreatedBy(tree: Node): Named[] {
  const schema = bodyOf(tree, "CreateSchemaStmt");
  const composite = bodyOf(tree, "CompositeTypeStmt")?.typevar;
  const names: [ObjectType, readonly string[] | string | undefined][] = [
    ["OBJECT_TYPE", stringsOf((bodyOf(tree, "CreateEnumStmt") ?? bodyOf(tree, "CreateRangeStmt"))?.typeName)],
    ["OBJECT_TYPE", composite && partsOf(composite)],
    ["OBJECT_DOMAIN", stringsOf(bodyOf(tree, "CreateDomainStmt")?.domainname)],
    ["OBJECT_CONVERSION", stringsOf(bodyOf(tree, "CreateConversionStmt")?.conversion_name)],
    ["OBJECT_SCHEMA", schema?.schemaname ?? schema?.authrole?.rolename],
    ["OBJECT_EXTENSION", bodyOf(tree, "CreateExtensionStmt")?.extname],
    ["OBJECT_EVENT_TRIGGER", bodyOf(tree, "CreateEventTrigStmt")?.trigname],
    ["OBJECT_PUBLICATION", bodyOf(tree, "CreatePublicationStmt")?.pubname],
    ["OBJECT_FDW", bodyOf(tree, "CreateFdwStmt")?.fdwname],
    ["OBJECT_FOREIGN_SERVER", bodyOf(tree, "CreateForeignServerStmt")?.servername],
    ["OBJECT_LANGUAGE", bodyOf(tree, "CreatePLangStmt")?.plname],
    ["OBJECT_ACCESS_METHOD", bodyOf(tree, "CreateAmStmt")?.amname],
  ];
  return names.flatMap(([type, name]) => (name?.length ? { type, name: [name].flat() } : []));
}

function droppedBy(tree: Node): Named[] {
  const { objects = [], removeType } = bodyOf(tree, "DropStmt") ?? {};
  const { cmds, relation } = bodyOf(tree, "AlterTableStmt") ?? {};
  return [
    ...objects.map((node) => namedBy(node, removeType)),
    ...bodiesOf(cmds, "AlterTableCmd").flatMap(({ subtype, name }) => {
      if (subtype === "AT_DropColumn") return partOf("OBJECT_COLUMN", relation, name);
      return subtype === "AT_DropConstraint" ? partOf("OBJECT_TABCONSTRAINT", relation, name) : [];
    }),
  ];
}

/** The object under its old name and under its new one, or nothing. */
function renamedBy(tree: Node): Named[] {
  if ("RenameStmt" in tree) {
    const { renameType: type, relation, object, subname, newname = "" } = tree.RenameStmt;
    const name = [...(relation ? partsOf(relation) : []), ...(subname ? [subname] : [])];
    const from = object ? namedBy(object, type) : { type, name };
    return from.name.length > 0 ? [from, { ...from, name: from.name.with(-1, newname) }] : [];
  }
  if (!("AlterObjectSchemaStmt" in tree)) return [];
  const { objectType: type, relation, object, newschema = "" } = tree.AlterObjectSchemaStmt;
  if (type === "OBJECT_EXTENSION") return [];
  const from = object ? namedBy(object, type) : { type, name: partsOf(relation) };
  return [from, { ...from, name: [newschema, ...from.name.slice(-1)] }];
}

function privilegesSetBy(tree: Node, schema: string): ObjectKey[] {
  if ("GrantStmt" in tree) {
    const { targtype, objtype: type, objects = [] } = tree.GrantStmt;
    if (targtype !== "ACL_TARGET_ALL_IN_SCHEMA")
      return objects.flatMap((node) => grantsOn(namedBy(node, type), tree.GrantStmt, schema));
    const family = type === "OBJECT_TABLE" || type === "OBJECT_SEQUENCE" ? "table" : "routine";
    return stringsOf(objects).flatMap((name) => grantKeysOf(allIn(name, family), tree.GrantStmt));
  }
  const { options, action } = bodyOf(tree, "AlterDefaultPrivilegesStmt") ?? {};
  const objects = action?.objtype && DEFAULT_PRIVILEGES_ON[action.objtype];
  if (!action || !objects) return [];
  const schemas = stringsOf(bodyOf(optionOf(options, "schemas"), "List")?.items);
  const keys = (schemas.length > 0 ? schemas : [""]).map((name) => keyOf("default-privileges", name, objects));
  return keys.flatMap((key) => [key, ...grantKeysOf(key, action)]);
}

function grantsOn(object: Named, grant: GrantStmt, schema: string): ObjectKey[] {
  const keysFor = (named: Named, privileges: Node[] | undefined): ObjectKey[] => {
    const key = keyOfNamed(named, schema);
    return key ? grantKeysOf(key, { ...grant, privileges }) : [];
  };
  if (!grant.privileges) return keysFor(object, undefined);
  return grant.privileges.flatMap((privilege) => {
    const columns = stringsOf(bodyOf(privilege, "AccessPriv")?.cols);
    if (columns.length === 0) return keysFor(object, [privilege]);
    return columns.flatMap((column) => keysFor({ type: "OBJECT_COLUMN", name: [...object.name, column] }, [privilege]));
  });
}

/** A revoked privilege is a departure from PostgreSQL's defaults too, and has a `-` before it. */
function grantKeysOf(on: ObjectKey, { is_grant: isGrant, privileges, grantees }: GrantStmt): ObjectKey[] {
  const names = privileges ? bodiesOf(privileges, "AccessPriv").map(({ priv_name }) => priv_name ?? "all") : ["all"];
  const roles = bodiesOf(grantees, "RoleSpec").flatMap(({ roletype, rolename }) =>
    roletype === "ROLESPEC_PUBLIC" ? "public" : (rolename ?? []),
  );
  return names.flatMap((name) => roles.map((role) => grantKey(on, isGrant ? name : `-${name}`, role)));
}
