#!/bin/sh
# One monitor serves a whole process tree, however large.
# shellcheck source=testsuite/rrmm.protect/lib/service.sh
. "${top_srcdir:?}/testsuite/rrmm.protect/lib/service.sh"

can_preload_sh || skip "the shell has another C library"
mkfifo gate
# shellcheck disable=SC2016 # for the inner shell
"$rrmm" run --protect sh -c 'for i in $(seq 40); do cat gate & done
    ./service one.running wait; wait' >one.out &
job=$!
await_service one
await is_covered
monitor=$(figure monitor_pid)
members() {
    rrmm status --json | grep -c "\"monitor_pid\":$monitor,"
}
has_all() {
    [ "$(members)" -ge 42 ]
}
await has_all
expect 'every process is listed once' 0 '^42$' members
flip_pages 0 1
expect 'pidof finds no copy of the program' 0 "^$pid\$" pidof "$PWD/service"
: >gate
expect 'the program is unharmed' 0 RIGHT stop_service one $job
