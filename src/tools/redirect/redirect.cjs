// Node loads this first. It sends every connection of node-postgres to Lockstep's relay, whatever the settings say.
const Module = module.constructor;

// The project's own code may load a .env file over these.
const { PGHOST: host, PGPORT, PGUSER: user, PGPASSWORD: password } = process.env;
const relay = { host, port: Number(PGPORT), user, password, ssl: false };
const patched = new WeakSet();
const load = Module._load;

Module._load = function (request, ...rest) {
  const loaded = load.call(this, request, ...rest);
  const prototype = /(^|[\\/])(pg|client)(\.js)?$/.test(request) && (loaded?.Client ?? loaded)?.prototype;
  if (!prototype?.getStartupConf || patched.has(prototype)) return loaded;
  const { connect } = prototype;
  patched.add(prototype);
  prototype.connect = function (...args) {
    for (const settings of [this, this.connectionParameters]) Object.assign(settings, relay);
    this.connection.ssl = false;
    return connect.apply(this, args);
  };
  return loaded;
};
