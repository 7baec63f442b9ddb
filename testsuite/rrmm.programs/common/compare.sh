# shellcheck shell=sh
# Runs a real program on the C library's malloc, then on ours in each mode, and compares.
#
# A test defines `workload`, which puts `served` before each command under test and prints its
# results, and then calls `compare LEAST`. Some one process must count LEAST allocations or more in
# rrmm's statistics, which shows that the library was not merely loaded.
set -eu
: "${top_builddir:?}" "${top_srcdir:?}"
# shellcheck source=testsuite/lib/await.sh
. "$top_srcdir/testsuite/lib/await.sh"

skip() {
    echo "$1"
    exit 77
}

[ -z "${EMULATOR-}" ] || skip 'the programs of this machine cannot load a cross-built library'
[ -f "$top_builddir/.libs/librrmm-malloc.so" ] || skip 'needs the shared library'
c_library() {
    LC_ALL=C readelf -l "$1" | grep interpreter
}
[ "$(c_library "$top_builddir/rrmm")" = "$(c_library /bin/sh)" ] ||
    skip 'the programs of this machine use another C library'

LC_ALL=C
export LC_ALL

# Enough for every workload, unless it sets less to fit an ordinary user's limit on locked memory.
realtime_size=64M

served() {
    case $mode in
    libc) set -- env "$@" ;;
    normal) set -- "$top_builddir/rrmm" run --stats=json -- "$@" ;;
    check) set -- "$top_builddir/rrmm" run --stats=json --check -- "$@" ;;
    realtime) set -- "$top_builddir/rrmm" run --stats=json --realtime=$realtime_size -- "$@" ;;
    protect) # at full speed
        set -- env RRMM_OPTIONS=protect_idle=0 LD_PRELOAD="$linger" \
            "$top_builddir/rrmm" run --stats=json --protect --protect-cpu=100 \
            --protect-log="$faults" -- "$@"
        ;;
    esac
    "$@"
}

can_lock() {
    # shellcheck disable=SC3045 # dash, bash and busybox all have ulimit -l
    limit=$(ulimit -l)
    capabilities=$(sed -n 's/^CapEff:[[:space:]]*/0x/p' /proc/self/status)
    cap_ipc_lock=14
    [ "$limit" = unlimited ] || [ "$limit" -ge $((${realtime_size%M} * 1024)) ] ||
        [ $((capabilities >> cap_ipc_lock & 1)) = 1 ]
}

# Each run has a directory of its own, and its own shell so that any failed command fails it.
run_workload() {
    mkdir "$mode"
    set +e
    (set -e; cd "$mode"; workload) >"$mode.out" 2>"$mode.err"
    status=$?
    set -e
}

most_allocations() {
    grep "\"mode\":\"$mode" "$mode.err" | sed 's/.*"malloc_calls":\([0-9]*\).*/\1/' |
        sort -n | tail -n 1
}

# Prints what is wrong with the run, if anything.
find_fault() {
    if [ "$status" != 0 ]; then
        echo "status $status"
    elif ! cmp -s libc.out "$mode.out"; then
        echo 'the results differ'
    elif ! grep -v '^{.*"malloc_calls"' "$mode.err" | cmp -s libc.err -; then
        echo 'the messages differ'
    elif [ "$(most_allocations)" = '' ] || [ "$(most_allocations)" -lt "$1" ]; then
        echo "served '$(most_allocations)' allocations, not $1"
    elif [ "$mode" = protect ] && ! grep -q '"resting_bytes":[1-9]' protect.err; then
        echo 'nothing was covered'
    elif [ -s "$faults" ]; then
        echo "with no flip, it logged: $(head -n 1 "$faults")"
    fi
}

compare() {
    mode=libc
    run_workload
    if [ "$status" != 0 ] || [ ! -s libc.out ]; then
        cat libc.err
        echo 'the workload fails on the C library'
        exit 1
    fi
    linger=$PWD/linger.so faults=$PWD/faults
    $CC -shared -fPIC -D_GNU_SOURCE -I"$top_srcdir/include" -I"$top_srcdir/testsuite/lib" \
        -o "$linger" "$top_srcdir/testsuite/rrmm.programs/common/linger.c"
    for mode in normal check realtime protect; do
        if [ $mode = realtime ] && ! can_lock; then
            echo "UNSUPPORTED: $mode (ulimit -l is under $realtime_size)"
            continue
        fi
        if [ $mode = protect ] && ! lack=$("$top_builddir/testsuite/tracks-writes"); then
            echo "UNSUPPORTED: $mode ($lack)"
            continue
        fi
        run_workload
        fault=$(find_fault "$1")
        if [ -z "$fault" ]; then
            echo "PASS: $mode"
        else
            echo "FAIL: $mode ($fault)"
            tail -n 20 "$mode.err" | cut -c 1-200
        fi
    done
}
