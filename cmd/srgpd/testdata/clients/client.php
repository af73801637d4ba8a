<?php
// Prints what PHP's xmlrpc extension gets from the demo methods at a URL.

function show(string $method, array $params): void
{
    global $argv;
    $request = xmlrpc_encode_request($method, $params, ['encoding' => 'UTF-8', 'escaping' => 'markup']);
    $context = stream_context_create(['http' => ['method' => 'POST', 'header' => 'Content-Type: text/xml', 'content' => $request]]);
    $answer = xmlrpc_decode(file_get_contents($argv[1], false, $context), 'UTF-8');
    if (is_array($answer) && xmlrpc_is_fault($answer)) {
        echo "fault {$answer['faultCode']} {$answer['faultString']}\n";
    } else {
        echo addcslashes(serialize($answer), "\0..\37"), "\n";
    }
}

[$date, $bytes] = ['20240301T08:00:05', "\0\1"];
xmlrpc_set_type($date, 'datetime');
xmlrpc_set_type($bytes, 'base64');
foreach ([-2147483647, true, -0.5, '', " <a> & é😀\n", $date, $bytes, [], ['a' => [1, ['b' => false]]]] as $value) {
    show('demo.echo', [$value]);
}
show('demo.fail', []);
show('system.multicall', [[['methodName' => 'demo.echo', 'params' => [1]], ['methodName' => 'demo.fail', 'params' => []]]]);
