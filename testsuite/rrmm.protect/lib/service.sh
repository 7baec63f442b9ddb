# shellcheck shell=sh
# What the scripts that protect parts/service.c share.
# shellcheck source=testsuite/rrmm.cli/common/expect.sh
. "${top_srcdir:?}/testsuite/rrmm.cli/common/expect.sh"
# shellcheck source=testsuite/lib/await.sh
. "$top_srcdir/testsuite/lib/await.sh"

skip_if_emulated
[ -f "$top_builddir/.libs/librrmm-malloc.so" ] || skip 'needs the shared library'
lack=$("$top_builddir/testsuite/tracks-writes") || skip "$lack"
RRMM_OPTIONS=protect_idle=0,protect_cpu=30
export RRMM_OPTIONS

# The system's shell can load the library only if both use the same C library.
can_preload_sh() {
    loader=$(grep -ao '/ld-[a-z0-9_.-]*' service | head -n 1)
    grep -aq "$loader" "$(command -v sh)"
}

# build PROGRAM SOURCE [FLAG...]
build() {
    output=$1 source=$top_srcdir/testsuite/rrmm.protect/parts/$2
    shift 2
    $CC -O2 -g -pthread -D_GNU_SOURCE -I"$top_srcdir/testsuite/lib" -o "$output" "$source" "$@"
}

build service service.c
trap 'rm -f ./*.running' EXIT

# Sets pid and table, once the service NAME is running.
await_service() {
    await test -f "$1.running"
    # shellcheck disable=SC2034 # for the tests
    read -r pid table <"$1.running"
}

# stop_service NAME JOB: prints what it wrote to NAME.out, and gives its status.
stop_service() {
    rm "$1.running"
    ended=0
    wait "$2" || ended=$?
    cat "$1.out"
    return $ended
}

# figure NAME [PID]
figure() {
    rrmm status --json "${2:-$pid}" 2>/dev/null | sed -n "s/.*\"$1\":\\([0-9]*\\).*/\\1/p"
}

reaches() {
    value=$(figure "$1") && [ "${value:-0}" -ge "$2" ]
}

# All but a few pages of its private memory.
is_covered() {
    reaches resting_bytes $((4 << 20)) && ! reaches busy_bytes 1024000
}

is_stopped() {
    grep -q '^State:.T' "/proc/$1/status"
}

# Runs rrmm inject while the monitor is stopped, so that it cannot see a flip half made.
inject() {
    monitor=$(figure monitor_pid)
    kill -STOP "$monitor"
    await is_stopped "$monitor"
    injected=0
    rrmm inject --pid "$pid" --rate 100000 "$@" || injected=$?
    kill -CONT "$monitor"
    return $injected
}

# flip_pages FIRST COUNT: one bit in each of so many pages of the table, then waits for the repairs.
flip_pages() {
    before=$(figure corrected)
    # shellcheck disable=SC2046 # two words to a page
    inject $(seq "$1" $(($1 + $2 - 1)) | while read -r page; do
        echo --address $((table + page * 4096 + 7))
    done)
    await reaches corrected $((before + $2))
}
