# Prints what RPC::XML gets from the demo methods at a URL.
use strict;
use warnings;
use Data::Dumper;
use RPC::XML qw(:types);
use RPC::XML::Client;

$RPC::XML::ALLOW_NIL = 1;
$RPC::XML::ENCODING  = 'utf-8';
($Data::Dumper::Sortkeys, $Data::Dumper::Indent, $Data::Dumper::Terse, $Data::Dumper::Useqq) = (1, 0, 1, 1);

my $client = RPC::XML::Client->new($ARGV[0]);

sub show {
    my $answer = $client->send_request(@_);
    die $answer unless ref $answer;
    print $answer->is_fault
        ? 'fault ' . $answer->code . ' ' . $answer->string
        : $answer->type . ' ' . Dumper($answer->value), "\n";
}

show('demo.echo', $_)
    for RPC_NIL(), RPC_INT(-2147483648), RPC_I8(9007199254740993), RPC_BOOLEAN(1), RPC_DOUBLE(-0.5), RPC_STRING(''),
    RPC_STRING(" <a> & \xc3\xa9\n"), RPC_DATETIME_ISO8601('20240301T08:00:05'), RPC_BASE64("\x00\xff"),
    RPC::XML::array->new, RPC::XML::smart_encode({ a => [ 1, { b => 'c' } ] });
show('demo.fail');
show('system.multicall', [ { methodName => 'demo.echo', params => [1] }, { methodName => 'demo.fail', params => [] } ]);
