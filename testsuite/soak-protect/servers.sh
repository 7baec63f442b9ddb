#!/bin/sh
# rrmm protect on redis, a JVM and a Go server under load, ended by each of several signals; and
# rrmm run --protect on the Go server, which is static. All run as the caller.
# shellcheck source=testsuite/soak-protect/common.sh
. "${top_srcdir:?}/testsuite/soak-protect/common.sh"

pid=
trap 'rm -f loading; [ -z "$pid" ] || kill -KILL $pid' EXIT

start() {
    rm -f socket log
    "$@" >server.out 2>&1 &
    pid=$!
    await test -S socket
    python3 -B "$here/client.py" socket >client.out 2>&1 &
    client=$!
    await test -f loading
}

stop() {
    rm loading
    wait $client || :
    expect "$1: every answer was right" 0 RIGHT cat client.out
    sed 's/^/    /' client.out
    kill $pid 2>/dev/null || :
    wait $pid 2>/dev/null || :
    pid=
}

# A runtime changes its own masks and descriptors, so this looks for what only attaching leaves.
is_untouched() {
    ! grep -qs '^TracerPid:.[1-9]' "/proc/$pid/task"/*/status &&
        ! grep -qs '^State:.[tTZ]' "/proc/$pid/task"/*/status &&
        ! grep -q '^VmFlags:.* uw' "/proc/$pid/smaps" &&
        ! readlink "/proc/$pid/fd"/* | grep -q userfaultfd &&
        grep '^Sig[IC]' "/proc/$pid/status" | cmp -s handlers -
}

# A shell would have its background job ignore SIGINT and SIGQUIT.
protect() {
    env --default-signal "$rrmm" protect --cpu=100 --log=log $pid 2>>said.protect &
    protector=$!
}

attach_to() {
    server=$1
    shift
    start "$@"
    grep '^Sig[IC]' "/proc/$pid/status" >handlers
    for signal in INT TERM HUP QUIT KILL SEGV; do
        protect
        await_passes $pid
        kill -s $signal $protector
        wait $protector 2>/dev/null || :
        await is_untouched
        echo "PASS: $server is as it was after SIG$signal"
    done
    for delay in $(seq 0 99); do
        protect
        sleep "$(printf 0.%04d $((delay * 2)))"
        kill -KILL $protector 2>/dev/null || :
        wait $protector 2>/dev/null || :
    done
    await is_untouched
    echo "PASS: $server is as it was after 100 kills in the first 20 ms"
    ! has_faults log || echo "FAIL: $server: the monitor found a fault"
    stop "$server"
}

# shellcheck disable=SC3045 # dash has it
ulimit -c 0
attach_to redis redis-server --port 0 --unixsocket socket --save ''
attach_to Java java -Xmx256m -cp "${built:?}" Service socket
attach_to Go "$built/server" socket

start "$rrmm" run --protect --protect-cpu=100 --protect-log=log "$built/server" socket
expect 'static Go: it is told that it keeps its malloc' 0 'keeps its own malloc' cat server.out
await_passes $pid
await_passes $pid
flip $pid $(($(grep -x '[0-9]*' server.out) + 500000))
expect 'static Go: one flip is the one fault' 0 '^1$' grep -c 'correct' log
stop 'static Go'
