import { address, identify, optionalColumn, relationAddress, settingList } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { words } from "../syntax";

export interface Publication extends BaseObject<"publication"> {
  /** The FOR clause of a publication of all tables or all sequences. */
  readonly all: string | null;
  readonly settings: readonly string[];
}

const ACTIONS = ["insert", "update", "delete", "truncate"].map(
  (action) => `CASE WHEN pub${action} THEN '${action}' END`,
);
const EXCEPTED = `FROM pg_publication_rel r WHERE prpubid = p.oid AND ${optionalColumn("r", "prexcept")}::boolean`;

export const publication: Kind<Publication> = defineKind<Publication>({
  kind: "publication",
  sign: "pg_publication",
  query: () => `
    SELECT ${identify({
      address: address("pg_publication", "p.oid"),
      name: "quote_ident(pubname)",
      owner: "pubowner",
      uses: `ARRAY(SELECT ${relationAddress("prrelid")} ${EXCEPTED})`,
    })}, nullif(concat_ws(', ',
        CASE WHEN puballtables THEN concat('ALL TABLES', (
          SELECT ' EXCEPT (TABLE ' || string_agg('ONLY ' || prrelid::regclass, ', ' ORDER BY prrelid::regclass::text) || ')'
          ${EXCEPTED})) END,
        CASE WHEN ${optionalColumn("p", "puballsequences")}::boolean THEN 'ALL SEQUENCES' END), '') AS all,
      ${settingList({
        publish: `quote_literal(concat_ws(', ', ${ACTIONS.join(", ")}))`,
        publish_via_partition_root: "pubviaroot::text",
        publish_generated_columns: `CASE ${optionalColumn("p", "pubgencols")} WHEN 's' THEN 'stored' WHEN 'n' THEN 'none' END`,
      })} AS settings
    FROM pg_publication p`,
  reference: (p) => `PUBLICATION ${p.name}`,
  create: (p) => [words(`CREATE PUBLICATION ${p.name}`, p.all && `FOR ${p.all}`, `WITH (${p.settings.join(", ")})`)],
  attributes: { all: "rebuild", settings: (p) => [`ALTER PUBLICATION ${p.name} SET (${p.settings.join(", ")})`] },
});
