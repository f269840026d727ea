import { aggregate } from "./aggregate";
import { check } from "./check";
import { cluster } from "./cluster";
import { column } from "./column";
import { composite } from "./composite";
import { columnDefault } from "./default";
import { domain } from "./domain";
import { domainConstraint } from "./domain-constraint";
import { enumType } from "./enum";
import { extension } from "./extension";
import { foreignKey } from "./foreign-key";
import { identity } from "./identity";
import { inheritance } from "./inheritance";
import { key } from "./key";
import { materializedView } from "./materialized-view";
import { partition } from "./partition";
import { index } from "./plain-index";
import { replicaIdentity } from "./replica-identity";
import { procedure, sqlFunction } from "./routine";
import { schema } from "./schema";
import { sequence } from "./sequence";
import { sequenceOwner } from "./sequence-owner";
import { table } from "./table";
import { trigger } from "./trigger";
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
  enumType,
  domain,
  composite,
  sqlFunction,
  procedure,
  aggregate,
  sequence,
  table,
  column,
  columnDefault,
  identity,
  sequenceOwner,
  view,
  materializedView,
  viewColumn,
  domainConstraint,
  check,
  key,
  index,
  inheritance,
  partition,
  replicaIdentity,
  cluster,
  trigger,
  foreignKey,
] as const;
