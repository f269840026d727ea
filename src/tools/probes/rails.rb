# Prints the settings of Rails' first development database. As with db:create, no initializer runs.
require File.expand_path("config/application")
require "json"

ActiveRecord::Base.configurations = Rails.application.config.database_configuration
first = ActiveRecord::Base.configurations.configs_for(env_name: Rails.env).first
settings = first.respond_to?(:configuration_hash) ? first.configuration_hash : first.config
puts "\nLOCKSTEP_PROBE #{JSON.generate(settings.to_h)}"
$stdout.flush
exit!(0)
