# Splits log lines into nested hashes and reports on them, as a text-processing script does.
use strict;
use warnings;

my $total = 0;
for my $round (1 .. 5) {
    my %visits;
    for my $number (1 .. 40_000) {
        my $line = join ' ', 'host' . $number * 7919 % 5003, "/page/$round/" . $number % 97,
          'x' x ($number % 200 + 1);
        my ($host, $page, $agent) = split / /, $line;
        push @{ $visits{$host}{$page} }, { number => $number, agent => $agent };
    }
    for my $host (sort keys %visits) {
        $total += length join ',', map { $_->{agent} } map { @$_ } values %{ $visits{$host} };
    }
}
print "$total\n";
