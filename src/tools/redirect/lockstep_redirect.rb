# Ruby loads this first. It sends every connection to PostgreSQL to Lockstep's relay, whatever database.yml says. It
# requires nothing, as Bundler has not chosen the versions yet.
module Lockstep
  # The project's own code may load a .env file over these.
  RELAY = { host: ENV["PGHOST"], port: ENV["PGPORT"], user: ENV["PGUSER"], password: ENV["PGPASSWORD"], sslmode: "disable" }
  ELSEWHERE = %i[hostaddr service sslrootcert sslcert sslkey target_session_attrs channel_binding]

  module Relayed
    def connect(*given, **options, &block)
      all = given.grep(Hash).reduce(options, :merge).transform_keys(&:to_sym)
      super(all.reject { |name, _| ELSEWHERE.include?(name) }.merge(RELAY), &block)
    end
  end

  # A sync leaves schema.rb and structure.sql as they are, and loads one only when it asks for that.
  module NoDump
    def dump_schema(*, **); end

    private

    # From Rails 8, db:migrate on an empty database loads the dump and runs no migration.
    def initialize_database(*); end
  end

  # structure.sql is loaded by psql, which Rails points at database.yml's server. The second is Rails 6's way.
  module RelayedPsql
    VARIABLES = RELAY.to_h { |name, value| ["PG#{name.upcase}", value] }

    private

    def psql_env
      super.merge(VARIABLES)
    end

    def set_psql_env
      ENV.update(VARIABLES)
    end
  end

  # Rails would migrate or empty each database of the environment, and the test database too.
  module FirstDatabaseOnly
    def configs_for(**options)
      found = super
      return found if options[:name] || options[:spec_name] || !found.is_a?(Array)

      found.select { |config| config.env_name == Rails.env }.first(1)
    end
  end

  module PostgresOnly
    def new_connection(*)
      adapter = db_config.adapter
      raise "Lockstep runs migrations on PostgreSQL alone, and not on #{adapter}." unless adapter.start_with?("postg")

      super
    end
  end

  PATCHES = {
    "PG" => ->(it) { it.singleton_class.prepend(Relayed) },
    "ActiveRecord::Tasks::DatabaseTasks" => ->(it) { it.singleton_class.prepend(NoDump) },
    "ActiveRecord::Tasks::PostgreSQLDatabaseTasks" => ->(it) { it.prepend(RelayedPsql) },
    "ActiveRecord::DatabaseConfigurations" => ->(it) { it.prepend(FirstDatabaseOnly) },
    "ActiveRecord::ConnectionAdapters::ConnectionPool" => ->(it) { it.prepend(PostgresOnly) }
  }
  NAME = Module.instance_method(:name)

  TracePoint.new(:end) { |point| PATCHES.delete(NAME.bind(point.self).call)&.call(point.self) }.enable
end
