#!/bin/sh
# rrmm protect, and rrmm run on a static program: both stop a thread by ptrace.
# shellcheck source=testsuite/rrmm.protect/lib/service.sh
. "${top_srcdir:?}/testsuite/rrmm.protect/lib/service.sh"

case ${host:?} in
x86_64-* | aarch64-*) ;;
*) skip 'attaching needs x86-64 or aarch64' ;;
esac

start() {
    ./service "$1.running" "$1" >"$1.out" &
    job=$!
    await_service "$1"
}

# All that attaching could leave behind.
traces() {
    for task in "/proc/$pid/task"/*; do
        ls "$task/fd" && grep -E '^(Sig[BIC]|TracerPid)' "$task/status" && ! grep ' uw' "$task/smaps"
    done 2>/dev/null
}

record_traces() {
    traces >before || : # a first thread that has ended shows nothing
    grep -q '^TracerPid:.0' before
}

is_as_before() {
    traces | cmp -s before -
}

is_settled() {
    [ "$1" != thread ] || grep -q '^State:.Z' "/proc/$pid/status" || return
    find "/proc/$pid/task"/*/fd -type l -exec readlink {} \; | grep -q eventpoll
}

for way in wait compute thread; do
    start $way
    await is_settled $way
    record_traces
    "$rrmm" protect --log=$way.log "$pid" &
    protector=$!
    await is_covered
    if [ $way != thread ]; then # rrmm inject needs the first thread
        flip_pages 0 2
        expect "$way: flips are repaired and logged" 0 "corrected pid=$pid" cat $way.log
    fi
    expect "$way: it is not protected twice" 125 'protected already' rrmm protect "$pid"
    kill -KILL $protector
    wait $protector || :
    await is_as_before
    expect "$way: the process is as it was" 0 RIGHT stop_service $way $job
done

start poll
await is_settled poll
record_traces
for delay in $(seq 0 39); do
    "$rrmm" protect "$pid" 2>/dev/null &
    sleep "0.00$((delay / 4))$((delay % 4 * 25))"
    kill -KILL $! 2>/dev/null || :
    wait $! 2>/dev/null || :
done
await is_as_before
"$rrmm" protect "$pid" &
protector=$!
await is_covered
expect 'it may be killed at any moment' 0 RIGHT stop_service poll $job
wait $protector
echo 'PASS: it ends with the process'

start filter
expect 'a filtered process is refused' 125 'seccomp filter' rrmm protect "$pid"
expect 'and unharmed' 0 RIGHT stop_service filter $job
expect 'one that has ended' 125 'no such process' rrmm protect "$pid"
expect 'none' 2 'no process' rrmm protect

if [ "$($CC -print-file-name=libc.a)" = libc.a ]; then
    echo 'UNSUPPORTED: a static program (no static C library)'
    exit
fi
build static service.c -static
"$rrmm" run --protect ./static static.running wait >static.out 2>&1 &
job=$!
await_service static
await is_covered
flip_pages 0 2
expect 'a static program is protected' 0 RIGHT stop_service static $job
expect 'and told that it keeps its malloc' 0 'keeps its own malloc' cat static.out

if ! can_preload_sh; then
    echo 'UNSUPPORTED: one that a script starts (the shell has another C library)'
    exit
fi
"$rrmm" run --protect sh -c 'exec ./static later.running wait' >later.out 2>&1 &
job=$!
await_service later
await grep -q protected later.out
expect 'one that a script starts is said to be unprotected' 0 "process $pid is not protected" \
    stop_service later $job
