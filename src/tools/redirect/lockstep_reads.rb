# Reports the files, folders and variables that this Ruby process reads. See model/inputs/reported.ts.
module LockstepReads
  REPORT = File.open(ENV.fetch("LOCKSTEP_READS"), "ab").tap { |file| file.sync = true }
  SEEN = {}
  GLOB = Dir.method(:glob)
  WILDCARD = /[*?\[{]/

  LIBRARY = defined?(RbConfig) ? RbConfig::CONFIG.values_at("rubylibdir", "rubyarchdir", "vendordir", "vendorarchdir").compact : []
  # The names in these folders hold the versions of the gems.
  INSTALLED = %r{\A.*/gems(?=/[^/]+-(?:\d+\.[^/]*|\h{12})(?:/|\z))|\A.*/specifications(?=/|\z)}

  class << self
    def note(input)
      return if SEEN[input]

      SEEN[input] = true
      REPORT.write("#{input}\n")
    end

    def path(given, kind = "")
      return unless given.is_a?(String) || given.respond_to?(:to_path)

      path = File.absolute_path(given).scrub
      return if LIBRARY.any? { |folder| path.start_with?(folder) }

      note(path[INSTALLED] || "#{kind}#{path}")
    end

    def opened(given, mode)
      is_written = mode.is_a?(Integer) ? mode & (File::WRONLY | File::CREAT) != 0 : mode.is_a?(String) && mode.start_with?("w", "a")
      path(given) unless is_written
    end

    def program(args)
      cwd = args.grep(Hash).last&.fetch(:chdir, nil) || "."
      words = args.flatten.grep_v(Hash).join(" ").scrub.split
      note(">#{File.absolute_path(cwd)}\t#{words.join(" ")}")
    end

    # Notes each folder in which a new name could match.
    def glob(pattern, base)
      whole = File.absolute_path(pattern, base)
      group = whole.match(/\{([^{}]*)\}/)
      return group[1].split(",", -1).each { |each| glob(group.pre_match + each + group.post_match, nil) } if group

      parts = whole.split("/")
      first = parts.index { |part| part.match?(WILDCARD) }
      return path(whole, "?") unless first

      path(parts.first(first).join("/"))
      return if whole.match?(INSTALLED)

      (first + 1...parts.size).each { |count| GLOB.call("#{parts.first(count).join("/")}/").each { |folder| path(folder) } }
    end

    def spy(owner, *names, &on_call)
      spies = Module.new
      names.each do |name|
        spies.define_method(name) do |*args, &block|
          on_call.call(*args)
          super(*args, &block)
        end
        spies.send(:ruby2_keywords, name) if spies.respond_to?(:ruby2_keywords, true)
        spies.send(:private, name) if owner.private_method_defined?(name)
      end
      owner.prepend(spies)
    end
  end

  spy(File, :initialize) { |given, mode| opened(given, mode.is_a?(Hash) ? mode[:mode] : mode) }
  spy(IO.singleton_class, :read, :binread, :readlines, :foreach) { |given| path(given) }
  spy(Dir.singleton_class, :open, :entries, :children, :each_child, :foreach) { |given| path(given) }
  spy(Dir.singleton_class, :exist?) { |given| path(given, "?") }
  spy(Dir.singleton_class, :glob, :[]) do |*args|
    base = args.grep(Hash).first&.fetch(:base, nil)
    args.flatten.each { |pattern| glob(pattern, base) if pattern.is_a?(String) || pattern.respond_to?(:to_path) }
  end
  [File, FileTest].each do |owner|
    spy(owner.singleton_class, :exist?, :file?, :directory?, :readable?) { |given| path(given, "?") }
  end
  [Kernel, Kernel.singleton_class].each { |owner| spy(owner, :system, :spawn, :`) { |*args| program(args) } }
  spy(Process.singleton_class, :spawn) { |*args| program(args) }
  spy(IO.singleton_class, :popen) { |*args| program(args) }
  spy(ENV.singleton_class, :[], :fetch, :key?, :has_key?, :include?, :member?) { |name| note("$#{name}") }
  spy(ENV.singleton_class, :values_at, :slice) { |*names| names.each { |name| note("$#{name}") } }

  TracePoint.new(:script_compiled) { |point| path(point.instruction_sequence.path) unless point.eval_script }.enable
  at_exit { $LOADED_FEATURES.each { |feature| path(feature) if feature.include?("/") } }
end
