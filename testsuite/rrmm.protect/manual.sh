#!/bin/sh
# The examples of rrmm-protect(7) pass their tools' checks, and its unit's filter is enough.
# test-needs: command -v systemd-analyze && command -v promtool && command -v python3
# shellcheck source=testsuite/rrmm.protect/lib/service.sh
. "${top_srcdir:?}/testsuite/rrmm.protect/lib/service.sh"
# shellcheck source=testsuite/lib/syscall-sets.sh
. "$top_srcdir/testsuite/lib/syscall-sets.sh"

example() {
    sed -n "/^$1/,/^\\.Ed/p" "$top_srcdir/man/rrmm-protect.7" | sed '$d; s/\\e/\\/'
}

verify_unit() {
    example '\[Unit\]' | sed "s|/usr/local/bin/rrmm|$rrmm|" >cache.service
    systemd-analyze verify --man=no ./cache.service >verdict 2>&1 || { cat verdict && return 1; }
    grep cache.service verdict || grep -c . cache.service
}
expect 'the unit' 0 '^1[0-9]$' verify_unit
example groups: >rules.yml
expect 'the rules' 0 'SUCCESS: 4 rules' promtool check rules rules.yml
unknown_metrics() {
    "$rrmm" status --prometheus >metrics || :
    grep -o 'rrmm_[a-z_]*' rules.yml | while read -r name; do
        grep -q "^# TYPE $name " metrics || echo "$name"
    done | wc -l
}
expect 'their metrics exist' 0 '^0$' unknown_metrics
example '{"names' >entry.json
expect "Docker's entry" 0 userfaultfd python3 -m json.tool entry.json

cat >confine.c <<END
#include "filter.h"
#include <unistd.h>
static const uint32_t calls[] = {
$(members @system-service | awk '{ print "#ifdef SYS_" $0 "\nSYS_" $0 ",\n#endif" }')
};
int main(int argc, char **argv)
{
    return !filter_listed_calls(calls, sizeof calls / sizeof *calls, FILTER_ALLOW, FILTER_KILL_PROCESS) ||
           execv(argv[1], argv + 1);
}
END
$CC -I"$top_srcdir/testsuite/lib" -o confine confine.c
./confine "$rrmm" run --protect --protect-log=syslog ./service one.running wait >one.out 2>&1 &
job=$!
await_service one
await is_covered
flip_pages 0 2
inject --address $((table + 64 * 4096)) --row=65536
await grep -q repair one.out
expect 'under its filter, it repairs and reports' 134 'damaged beyond repair' stop_service one $job
