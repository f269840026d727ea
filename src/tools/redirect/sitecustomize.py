"""Python loads this first. It sends every connection to PostgreSQL to Lockstep's relay, whatever the settings say.

With LOCKSTEP_PROBE set, it prints where the first connection would go, and ends the process.
"""
import importlib.abc
import importlib.machinery
import importlib.util
import json
import os
import sys
from urllib.parse import unquote, urlsplit

# The project's own code may load a .env file over these.
RELAY = urlsplit(os.environ["LOCKSTEP_SCRATCH_URL"])
IS_PROBE = "LOCKSTEP_PROBE" in os.environ
OF_LIBPQ = ("PGHOST", "PGPORT", "PGDATABASE", "PGUSER", "PGPASSWORD", "PGSERVICE", "PGSERVICEFILE")
ELSEWHERE = ("hostaddr", "service", "sslrootcert", "sslcert", "sslkey", "target_session_attrs", "channel_binding")


def redirected(given):
    if IS_PROBE:
        text = {name: str(value) for name, value in given.items() if isinstance(value, (str, int))}
        text.update({name: os.environ[name] for name in OF_LIBPQ if name in os.environ})
        print("\nLOCKSTEP_PROBE " + json.dumps(text), flush=True)
        os._exit(0)
    kept = {name: value for name, value in given.items() if name not in ELSEWHERE}
    return dict(kept, host=RELAY.hostname, port=RELAY.port, user=unquote(RELAY.username), password=RELAY.password)


def patch_psycopg2(module):
    connect, extensions = module._connect, module.extensions

    def relayed(dsn, *args, **options):
        given = dict(redirected(extensions.parse_dsn(dsn)), sslmode="disable")
        return connect(extensions.make_dsn(**given), *args, **options)

    module._connect = relayed


def patch_psycopg(module):
    make_conninfo = module.conninfo.make_conninfo
    for kind in (module.Connection, module.AsyncConnection):

        def relayed(cls, conninfo="", *, connect=kind.connect.__func__, **options):
            own = ("autocommit", "prepare_threshold", "context", "row_factory", "cursor_factory")
            kept = {name: options.pop(name) for name in own if name in options}
            given = module.conninfo.conninfo_to_dict(conninfo, **options)
            return connect(cls, make_conninfo(**dict(redirected(given), sslmode="disable")), **kept)

        kind.connect = classmethod(relayed)
    module.connect = module.Connection.connect


def patch_asyncpg(module):
    connect = module.connect

    def relayed(dsn=None, **options):
        url = urlsplit(dsn or "")
        parts = dict(host=url.hostname, port=url.port, user=url.username, password=url.password, database=url.path[1:])
        given = {name: unquote(str(value)) for name, value in parts.items() if value}
        return connect(**dict(redirected(dict(given, **options)), ssl=False))

    module.connect = module.connection.connect = relayed


def refuse(*_, **__):
    raise RuntimeError("Lockstep runs migrations on PostgreSQL alone, through psycopg or asyncpg.")


def refuse_django_backend(module):
    module.DatabaseWrapper.get_new_connection = refuse


def refuse_driver(module):
    module.connect = refuse


def refuse_other_dialects(module):
    connect = module.DefaultDialect.connect

    def checked(self, *args, **options):
        is_relayed = self.name == "postgresql" and self.driver in ("psycopg2", "psycopg", "asyncpg")
        return connect(self, *args, **options) if is_relayed else refuse()

    module.DefaultDialect.connect = checked


def skip_django_checks(module):
    """They import every view, and so would make each edit of the application an edit of the model."""
    module.BaseCommand.check = lambda *_, **__: None


def skip_django_migrations(module):
    """Django imports them all before it connects. The database does not depend on them, and one may be broken."""

    def load_none(self):
        self.disk_migrations, self.unmigrated_apps, self.migrated_apps = {}, set(), set()

    if IS_PROBE:
        module.MigrationLoader.load_disk = load_none


PATCHES = {
    "django.db.migrations.loader": skip_django_migrations,
    "django.core.management.base": skip_django_checks,
    "psycopg2": patch_psycopg2,
    "psycopg": patch_psycopg,
    "asyncpg": patch_asyncpg,
    "pg8000": refuse_driver,
    "sqlalchemy.engine.default": refuse_other_dialects,
    **{"django.db.backends.%s.base" % name: refuse_django_backend for name in ("sqlite3", "mysql", "oracle")},
}


class Patcher(importlib.abc.MetaPathFinder):
    def find_spec(self, name, path, target=None):
        patch = PATCHES.pop(name, None)
        spec = patch and importlib.util.find_spec(name)
        if spec:
            execute = spec.loader.exec_module
            spec.loader.exec_module = lambda module: (execute(module), module.__name__ == name and patch(module))
        return spec


sys.meta_path.insert(0, Patcher())

# This file hides any other of its name.
hidden = importlib.machinery.PathFinder.find_spec(__name__, [p for p in sys.path if p != os.path.dirname(__file__)])
if hidden:
    hidden.loader.exec_module(importlib.util.module_from_spec(hidden))

# Last, so that what it reports is the project's own reading.
importlib.import_module("lockstep_reads")
