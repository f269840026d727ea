<?php
// Prints the settings of Laravel's default connection: php laravel.php --version, in the folder of artisan.
register_shutdown_function(function () {
    $config = Illuminate\Container\Container::getInstance()->make('config');
    echo "\nLOCKSTEP_PROBE ", json_encode($config->get('database.connections.' . $config->get('database.default'))), "\n";
});
require getcwd() . '/artisan';
