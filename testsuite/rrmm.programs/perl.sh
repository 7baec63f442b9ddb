#!/bin/sh
# Perl: hashes, strings that grow by realloc, regular expressions, sorting and fork.
# test-needs: perl -e 1
# shellcheck source=testsuite/rrmm.programs/common/compare.sh
. "${top_srcdir:?}/testsuite/rrmm.programs/common/compare.sh"

realtime_size=8M

workload() {
    served perl - <<'END'
$| = 1;
srand 1;
my (%table, $text);
for my $i (1 .. 40000) {
    my $key = int rand 3000;
    push @{$table{$key}}, "$i:" . 'ab' x rand 20;
    delete $table{int rand 3000} if $i % 3 == 0;
}
$text .= "$_=@{$table{$_}}\n" for sort { $a <=> $b } keys %table;
$text =~ s/(\d+):(ab)+/<$1>/g;
if (fork == 0) {
    print scalar reverse $text;
    exit 0;
}
wait;
print "$?\n$text";
END
}

compare 40000
