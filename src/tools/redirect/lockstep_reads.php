<?php
// Reports the files and folders that this PHP process reads. See model/inputs/reported.ts.

namespace Lockstep {
    final class Reads
    {
        private static $report;
        private static $seen = [];

        public static function start()
        {
            self::$report = fopen(getenv('LOCKSTEP_READS'), 'a');
            // PHP hands a script all the variables at once, so which of them it uses cannot be seen.
            self::note('$*');
            self::path($_SERVER['SCRIPT_FILENAME']);
            Files::install();
            $home = dirname(realpath($_SERVER['SCRIPT_FILENAME']) ?: getcwd() . '/.') . DIRECTORY_SEPARATOR;
            register_shutdown_function(function () use ($home) { self::programs($home); });
        }

        /** PHP has no hook for starting a program. Where the project's own code can, that program may have read anything. */
        private static function programs($home)
        {
            $starts = '~(?<![\w$>:])(exec|shell_exec|system|passthru|popen|proc_open)\s*\(|\bProcess\s*(::|\()~';
            foreach (get_included_files() as $file) {
                if (strpos($file, $home) !== 0 || preg_match('~[/\\\\]vendor[/\\\\]~', $file)) continue;
                if (preg_match($starts, php_strip_whitespace($file))) self::note('!untracked');
            }
        }

        public static function path($given, $kind = '')
        {
            $path = preg_replace('~^file://~', '', $given);
            if (!preg_match('~^([/\\\\]|\w:)~', $path)) $path = getcwd() . "/$path";
            $path = str_replace('\\', '/', $path);
            // Composer lists the version of each package in one file. A way through vendor/ may lead out of it again.
            $isInstalled = preg_match('~^(.*?/vendor)/(?!composer/\.\./\.\./)~', $path, $match) && self::isComposers($match[1]);
            self::note($isInstalled ? "$match[1]/composer/installed.json" : $kind . $path);
        }

        /** Notes each folder in which a new name could match. */
        public static function pattern($pattern)
        {
            $folder = dirname($pattern);
            if (!preg_match('~[*?[{]~', $folder)) return self::path($folder);
            self::pattern($folder);
            foreach (glob($folder, GLOB_ONLYDIR) ?: [] as $each) self::path($each);
        }

        private static function isComposers($vendor)
        {
            static $known = [];
            // Unlike the other ways of asking, this one does not come back through the wrapper.
            return $known[$vendor] = $known[$vendor] ?? realpath("$vendor/composer/installed.json") !== false;
        }

        private static function note($input)
        {
            if (!isset(self::$seen[$input])) fwrite(self::$report, "$input\n");
            self::$seen[$input] = true;
        }
    }

    /** Takes the place of PHP's own access to files, which is the only way to see it, and passes each call on. */
    final class Files
    {
        public $context;
        private $handle;

        public static function install()
        {
            stream_wrapper_unregister('file');
            stream_wrapper_register('file', self::class);
        }

        /** PHP warns of a failure itself, so the call that is passed on must not do so too. */
        private static function natively($function, ...$args)
        {
            stream_wrapper_restore('file');
            set_error_handler(function () { return true; });
            try {
                return $function(...$args);
            } finally {
                restore_error_handler();
                self::install();
            }
        }

        public function stream_open($path, $mode, $options)
        {
            if ($mode[0] === 'r') Reads::path($path);
            $this->handle = self::natively('fopen', $path, $mode, (bool) ($options & STREAM_USE_PATH));
            return $this->handle !== false;
        }

        public function dir_opendir($path)
        {
            Reads::path($path);
            $this->handle = self::natively('opendir', $path);
            return $this->handle !== false;
        }

        public function url_stat($path, $flags)
        {
            Reads::path($path, '?');
            return self::natively($flags & STREAM_URL_STAT_LINK ? 'lstat' : 'stat', $path);
        }

        public function stream_metadata($path, $option, $value)
        {
            if ($option === STREAM_META_TOUCH) return self::natively('touch', $path, ...$value);
            if ($option === STREAM_META_ACCESS) return self::natively('chmod', $path, $value);
            $isOwner = $option === STREAM_META_OWNER || $option === STREAM_META_OWNER_NAME;
            return self::natively($isOwner ? 'chown' : 'chgrp', $path, $value);
        }

        public function mkdir($path, $mode, $options) { return self::natively('mkdir', $path, $mode, (bool) ($options & STREAM_MKDIR_RECURSIVE)); }
        public function rmdir($path) { return self::natively('rmdir', $path); }
        public function rename($from, $to) { return self::natively('rename', $from, $to); }
        public function unlink($path) { return self::natively('unlink', $path); }
        public function dir_readdir() { return readdir($this->handle); }
        public function dir_rewinddir() { rewinddir($this->handle); return true; }
        public function dir_closedir() { closedir($this->handle); return true; }
        public function stream_read($count) { return fread($this->handle, $count); }
        public function stream_write($data) { return fwrite($this->handle, $data); }
        public function stream_eof() { return feof($this->handle); }
        public function stream_flush() { return fflush($this->handle); }
        public function stream_lock($operation) { return $operation === 0 || flock($this->handle, $operation); }
        public function stream_seek($offset, $whence) { return fseek($this->handle, $offset, $whence) === 0; }
        public function stream_tell() { return ftell($this->handle); }
        public function stream_truncate($size) { return ftruncate($this->handle, $size); }
        public function stream_stat() { return fstat($this->handle); }
        public function stream_cast() { return $this->handle; }
        public function stream_set_option() { return false; }
        public function stream_close() { fclose($this->handle); }
    }

    Reads::start();
}

// glob() goes round every wrapper. Laravel finds its migrations with it, and PHP prefers a function of the caller's namespace.
namespace Illuminate\Filesystem {
    function glob($pattern, $flags = 0)
    {
        \Lockstep\Reads::pattern($pattern);
        return \glob($pattern, $flags);
    }
}
