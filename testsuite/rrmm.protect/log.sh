#!/bin/sh
# The fault log: its lines, its rotation, and a storm.
# shellcheck source=testsuite/rrmm.protect/lib/service.sh
. "${top_srcdir:?}/testsuite/rrmm.protect/lib/service.sh"

"$rrmm" run --protect --protect-log=log ./service one.running wait >one.out 2>&1 &
job=$!
await_service one
await is_covered
day=$(date -u +%F)
inject --address $((table + 7)) --seed 1
await test -s log
address=$(printf 0x%x $((table + 7)))
expect 'a line' 0 "^\\($day\\|$(date -u +%F)\\)T[0-9:.]\\{12\\}Z corrected pid=$pid name=\"service\" \
address=$address .*mapping=\".*\" bits=1 mask=0x[1248]0*\$" cat log
if [ "$(id -u)" = 0 ]; then
    expect 'root gets the physical address' 0 ' physical=0x[0-9a-f]*007 ' cat log
fi

mv log log.1
await is_covered
inject --address $((table + 7)) --seed 1
await test -s log
expect 'it can be rotated, and tells of a bit that fails again' 0 "=$address .* repeated=1" cat log
expect 'so does the status' 0 "bad RAM: a bit has failed again 1 time, last at $address" \
    rrmm status "$pid"

flip_pages 1 1000
await grep -q suppressed log
logged_and_suppressed() {
    cat log.1 log | awk '/ corrected / { lines++ } sub(/.* suppressed faults=/, "") { more += $0 }
        END { print lines < 600 ? lines + more : "too many lines" }'
}
is_accounted_for() {
    [ "$(logged_and_suppressed)" = 1002 ]
}
await is_accounted_for
expect 'a storm is limited, and counted' 0 '^1002$' figure corrected

await is_covered
inject --address $((table + 64 * 4096)) --row=65536
await grep -q uncorrectable log
expect 'damage beyond repair is logged, and stops it' 134 'damaged beyond repair' \
    stop_service one $job
