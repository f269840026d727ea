import { aggregate } from "./aggregate";
import { baseType } from "./base-type";
import { cast } from "./cast";
import { check } from "./check";
import { cluster } from "./cluster";
import { collation } from "./collation";
import { column } from "./column";
import { composite } from "./composite";
import { columnDefault } from "./default";
import { defaultPrivileges } from "./default-privileges";
import { domain } from "./domain";
import { domainConstraint } from "./domain-constraint";
import { enumType } from "./enum";
import { eventTrigger } from "./event-trigger";
import { extension } from "./extension";
import { extensionPrivileges } from "./extension-privileges";
import { foreignDataWrapper } from "./foreign-data-wrapper";
import { foreignKey } from "./foreign-key";
import { identity } from "./identity";
import { inheritance } from "./inheritance";
import { key } from "./key";
import { materializedView } from "./materialized-view";
import { operator } from "./operator";
import { operatorClass } from "./operator-class";
import { operatorFamily } from "./operator-family";
import { partition } from "./partition";
import { index } from "./plain-index";
import { policy } from "./policy";
import { publication } from "./publication";
import { publicationMember } from "./publication-member";
import { range } from "./range";
import { replicaIdentity } from "./replica-identity";
import { procedure, sqlFunction } from "./routine";
import { rule } from "./rule";
import { schema } from "./schema";
import { sequence } from "./sequence";
import { sequenceOwner } from "./sequence-owner";
import { server } from "./server";
import { statistics } from "./statistics";
import { table } from "./table";
import { textSearchConfiguration } from "./text-search-configuration";
import { textSearchDictionary } from "./text-search-dictionary";
import { trigger } from "./trigger";
import { accessMethod, conversion, language, textSearchParser, textSearchTemplate, transform } from "./unalterable";
import { userMapping } from "./user-mapping";
import { view } from "./view";
import { viewColumn } from "./view-column";

/**
 * Every kind of object. Where no dependency decides, objects are created in this order and dropped in the reverse.
 * That matters for function bodies, which `pg_depend` cannot see into: functions and tables exist before an index or a
 * constraint can call them.
 */
export const KINDS = [
  schema,
  extension,
  extensionPrivileges,
  language,
  accessMethod,
  collation,
  conversion,
  baseType,
  enumType,
  domain,
  // Before any column: a domain that one uses inside an array can get no further constraint.
  domainConstraint,
  composite,
  range,
  sqlFunction,
  procedure,
  aggregate,
  transform,
  cast,
  operator,
  operatorFamily,
  operatorClass,
  textSearchParser,
  textSearchTemplate,
  textSearchDictionary,
  textSearchConfiguration,
  foreignDataWrapper,
  server,
  userMapping,
  sequence,
  table,
  column,
  columnDefault,
  identity,
  sequenceOwner,
  view,
  materializedView,
  viewColumn,
  check,
  key,
  index,
  inheritance,
  partition,
  replicaIdentity,
  cluster,
  statistics,
  trigger,
  rule,
  policy,
  foreignKey,
  publication,
  publicationMember,
  defaultPrivileges,
  eventTrigger,
] as const;
