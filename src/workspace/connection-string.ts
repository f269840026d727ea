/** Connection parameters under libpq's names: host, port, dbname, user, password, sslmode and so on. */
export type Parameters = Readonly<Record<string, string | undefined>>;

/** Also as JDBC, SQLAlchemy, Django, golang-migrate and Ecto write it. */
const SCHEME = /^(?:jdbc:)?(?:postgres(?:ql)?(?:\+\w+)?|postgis|pgsql|psql|pgx\d?|ecto):\/\//i;
const PLACE = String.raw`(?<host>\[[^\]]*\]|[^:/?#@]*)(?::(?<port>\d*))?(?:/(?<dbname>[^?#@]*))?(?:\?(?<query>[\w-]+=.*)?)?$`;
const BY_THE_BOOK = new RegExp(`^(?:(?<login>[^/?#]*)@)?${PLACE}`);
/** People paste passwords that hold `/`, `?` or `#` without encoding them. */
const WITH_RAW_PASSWORD = new RegExp(`^(?<login>[^:/?#]*:.*)@${PLACE}`);

const SYNONYMS: ReadonlyMap<string, string> = new Map([
  ["server", "host"],
  ["database", "dbname"],
  ["username", "user"],
  ["userid", "user"],
  ["uid", "user"],
  ["db", "dbname"],
  ["psw", "password"],
  ["pwd", "password"],
  ["rootcertificate", "sslrootcert"],
  ["sslcertificate", "sslcert"],
  ["currentschema", "schema"],
  ["search_path", "schema"],
  ["searchpath", "schema"],
]);

/** Npgsql's other keywords, which do not bear on where it connects. */
const OF_NPGSQL = new RegExp(
  `^(${`host|port|password|passfile|options|ssl\\w+|applicationname|enlist|(client)?encoding|timezone|trustservercertificate
  |checkcertificaterevocation|\\w*kerberos\\w*|krbsrvname|includerealm|integratedsecurity|gssencryptionmode|requireauth|channelbinding
  |persistsecurityinfo|logparameters|include(errordetails?|failedbatchedcommand)|\\w*pool\\w*|connection\\w+(lifetime|interval)?|\\w*timeout
  |(tcp)?keepalive\\w*|\\w+buffersize|\\w*autoprepare\\w*|noresetonclose|multiplexing|writecoalescing\\w+|loadtablecomposites
  |loadbalancehosts|hostrecheckseconds|targetsessionattributes|arraynullabilitymode|servercompatibilitymode|entity\\w+database
  |convertinfinitydatetime|replicationmode`.replace(/\s/g, "")})$`,
);

const isNpgsql = (text: string): boolean => /^[\w ]+=/.test(text) && /;\s*[\w ]+=/.test(text);

/** What would make a connection string of Npgsql's lead to another database than it means. */
export function troubleWithNpgsql(text: string): string | undefined {
  if (!isNpgsql(text)) return undefined;
  const parameters = parseNpgsql(text);
  const known = new Set(SYNONYMS.values());
  const unknown = Object.keys(parameters).find((key) => !known.has(key) && !OF_NPGSQL.test(key));
  if (unknown) return `has the keyword "${unknown}", which Npgsql does not know`;
  return parameters.dbname ? undefined : "names no database";
}

export function isPostgresUrl(text: string): boolean {
  return SCHEME.test(text);
}

/** Reads a URL, libpq's `host=... dbname=...` or Npgsql's `Host=...;Database=...`. Undefined if it is none of them. */
export function parseConnectionString(text: string): Parameters | undefined {
  if (isPostgresUrl(text)) return parseUrl(text.replace(SCHEME, ""));
  // JDBC's short form names only the database.
  if (/^jdbc:postgresql:\w/i.test(text)) return parseUrl(text.replace(/^jdbc:postgresql:/i, "localhost/"));
  if (!/^[\w ]+=/.test(text)) return undefined;
  const parameters = isNpgsql(text) ? parseNpgsql(text) : parseKeywords(text);
  return (parameters.host ?? parameters.dbname ?? parameters.service) ? parameters : undefined;
}

function parseUrl(rest: string): Parameters | undefined {
  const parts = (BY_THE_BOOK.exec(rest) ?? WITH_RAW_PASSWORD.exec(rest))?.groups;
  if (!parts) return undefined;
  const { login = "", host = "", port = "", dbname = "", query = "" } = parts;
  const [user = "", ...password] = login.split(":");
  const place = { user, password: password.join(":"), host: host.replace(/^\[(.*)\]$/, "$1"), port, dbname };
  return named([
    ...Object.entries(place).map(([name, value]): [string, string] => [name, percentDecoded(value)]),
    ...new URLSearchParams(query),
  ]);
}

function parseKeywords(text: string): Parameters {
  const pairs = [...text.matchAll(/(\w+)\s*=\s*(?:'((?:\\.|[^'\\])*)'|(\S*))/g)];
  return named(pairs.map(([, name = "", quoted, bare = ""]) => [name, (quoted ?? bare).replace(/\\(.)/g, "$1")]));
}

function parseNpgsql(text: string): Parameters {
  const pairs = [...text.matchAll(/([\w ]+)=\s*(?:"((?:[^"]|"")*)"|'((?:[^']|'')*)'|([^;]*))/g)];
  const parameters = named(
    pairs.map(([, name = "", double, single, bare = ""]) => [
      name,
      double?.replaceAll('""', '"') ?? single?.replaceAll("''", "'") ?? bare.trim(),
    ]),
  );
  const [, host, port] = /^(?:tcp:\/\/)?\[?([^:]+|(?<=\[).*(?=\]))\]?:(\d+)$/.exec(parameters.host ?? "") ?? [];
  return host ? { ...parameters, host, port } : parameters;
}

function named(pairs: readonly (readonly [string, string])[]): Parameters {
  const given = pairs.filter(([, value]) => value !== "");
  return Object.fromEntries(
    given.map(([name, value]) => {
      const key = name.toLowerCase().replaceAll(" ", "");
      return [SYNONYMS.get(key) ?? key, value];
    }),
  );
}

/** A `%` that begins no escape stands for itself. */
function percentDecoded(text: string): string {
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll("%", ""), "hex").toString());
}
