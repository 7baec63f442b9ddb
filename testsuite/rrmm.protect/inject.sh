#!/bin/sh
# rrmm inject finds the covered memory; and flips in the monitor's own do the program no harm.
# shellcheck source=testsuite/rrmm.protect/lib/service.sh
. "${top_srcdir:?}/testsuite/rrmm.protect/lib/service.sh"

"$rrmm" run --protect --stats ./service one.running wait >one.out 2>&1 &
job=$!
await_service one
await is_covered
flip_pages 0 30
expect 'repairs are counted' 0 '^  corrected  *30$' stop_service one $job
expect 'coverage is a share of private memory' 0 '^  resting share  *\(9[0-9]\|100\)\.[0-9]%$' cat one.out
expect 'the cost is shown' 0 '^  protect cpu ns  *[1-9]' cat one.out

"$rrmm" run --protect ./service two.running wait >two.out 2>&1 &
job=$!
await_service two
await is_covered
monitor=$(figure monitor_pid)
rrmm inject --anywhere --only data --count 300 --rate 300 --seed 1 --pid "$monitor" 2>flips || :
expect 'the monitor takes flips' 0 'flipped [1-9]' cat flips
expect 'and the program none' 0 RIGHT stop_service two $job
kill -KILL "$monitor" 2>/dev/null || :
