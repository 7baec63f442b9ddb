#!/bin/sh
# rrmm status: its three formats, who may see what, and peers that misbehave.
# test-needs: command -v python3 && command -v promtool
# shellcheck source=testsuite/rrmm.protect/lib/service.sh
. "${top_srcdir:?}/testsuite/rrmm.protect/lib/service.sh"

"$rrmm" run --protect ./service one.running wait "$(printf 'a"b\\\n\033[2J\377\303\251')" >one.out &
job=$!
await_service one
await is_covered
flip_pages 0 3

expect 'the table' 0 "^ *$pid  a\"b\\\\??\\[2J?.*  [0-9.]* MiB  *[0-9.]*%  *[0-9.]* s  *3  *0 " \
    rrmm status
as_json() {
    rrmm status --json "$pid" | python3 -c '
import json, sys
status, = map(json.loads, sys.stdin.buffer)
reasons = "busy shared locked device untracked file".split()
uncovered = sum(status[reason + "_bytes"] for reason in reasons)
assert status["covered_bytes"] + uncovered == status["resident_bytes"]
assert status["covered_bytes"] > 4 << 20 and status["pass_ms"] > 0
print(ascii(status["name"]), status["corrected"], status["uncorrectable"])'
}
expect 'JSON' 0 "^'a\"b\\\\\\\\??\\[2J?\\\\xe9' 3 0$" as_json
as_metrics() {
    rrmm status --prometheus >metrics && cat metrics && promtool check metrics <./metrics
}
expect 'Prometheus' 0 "^rrmm_corrected_total{pid=\"$pid\",name=.*} 3$" as_metrics
expect 'a process that is not protected' 1 "process $$ is not protected" rrmm status $$
expect 'what is no process id' 2 'not a process id' rrmm status 12x
expect 'two formats' 2 'not both' rrmm status --json --prometheus

socket=$(tr '\0' '\n' <"/proc/$pid/environ" | sed -n 's/.*protect_monitor=\([0-9a-f]*\).*/\1/p')
socket=$(sed -n "s/.* @\\(rrmm-monitor-.*-$socket-[0-9]*\\)$/\\1/p" /proc/net/unix | head -n 1)
build idle-peers idle-peers.c
./idle-peers "$socket" "$(figure monitor_pid)" >peers.out &
peers=$!
await test -s peers.out
flip_pages 3 1
expect 'silent and senseless peers do not stall it' 0 '"corrected":4,' rrmm status --json "$pid"
kill $peers

monitor=$(figure monitor_pid)
"$rrmm" run --protect ./service two.running wait >two.out &
other_job=$!
await test -f two.running
read -r other _ <two.running
other_monitor=$(figure monitor_pid "$other")
# Each is stopped in turn, since they may be asked in either order.
silent_status() {
    rrmm status "$1" 2>complaints && cat complaints && test ! -s complaints
}
kill -STOP "$monitor"
expect 'a stopped monitor is reported' 1 'does not answer' rrmm status "$pid"
expect 'but not to one who asks about another' 0 "^ *$other " silent_status "$other"
kill -CONT "$monitor"
kill -STOP "$other_monitor"
expect 'nor the other way round' 0 "^ *$pid " silent_status "$pid"
kill -STOP "$monitor"
complains_twice() {
    rrmm status "$pid" "$other" 2>&1 | tee complaints
    test "$(grep -c 'does not answer' complaints)" -ge 2
}
expect 'each of two stopped monitors is reported' 0 'does not answer' complains_twice
kill -CONT "$monitor" "$other_monitor"
stop_service two $other_job

# The build may lie where another user cannot reach it.
as_nobody() {
    setpriv --reuid=65534 --regid=65534 --clear-groups /proc/self/fd/3 "$@" 3<"$rrmm"
}
if [ "$(id -u)" = 0 ] && command -v setpriv >/dev/null; then
    expect 'another user sees nothing' 1 'is not protected, or is not yours' as_nobody status "$pid"
else
    echo 'UNSUPPORTED: another user sees nothing (only root can try)'
fi
expect 'the program is unharmed' 0 RIGHT stop_service one $job

has_ended() {
    ! grep -qs '^State:.[^Z]' "/proc/$monitor/status"
}
await has_ended
echo 'PASS: the monitor ends with its last process'
