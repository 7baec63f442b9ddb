# shellcheck shell=sh
# Runs a real program on the C library's malloc, then on ours in each mode, and compares.
#
# A test defines `workload`, which puts `served` before each command under test and prints its
# results, and then calls `compare LEAST`. Some one process must count LEAST allocations or more in
# rrmm's statistics, which shows that the library was not merely loaded.
set -eu
: "${top_builddir:?}"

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
share=15 # of a core, for the keeper

served() {
    case $mode in
    libc) set -- env "$@" ;;
    normal) set -- "$top_builddir/rrmm" run --stats=json -- "$@" ;;
    check) set -- "$top_builddir/rrmm" run --stats=json --check -- "$@" ;;
    realtime) set -- "$top_builddir/rrmm" run --stats=json --realtime=$realtime_size -- "$@" ;;
    protect) # with pages on the move all the time
        set -- env RRMM_OPTIONS=protect_idle=0 \
            "$top_builddir/rrmm" run --stats=json "$protection" --protect-cpu="$share" -- "$@"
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
    elif [ "$mode $protection" = 'protect --protect' ] &&
        ! grep -q '"resting_bytes":[1-9]' protect.err; then
        echo 'nothing was at rest'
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
    protection=--protect
    if ! "$top_builddir/rrmm" run --protect -- true 2>refusal; then
        echo "UNSUPPORTED: memory at rest ($(cat refusal))"
        protection=--protect=code
    fi
    for mode in normal check realtime protect; do
        if [ $mode = realtime ] && ! can_lock; then
            echo "UNSUPPORTED: $mode (ulimit -l is under $realtime_size)"
            continue
        fi
        run_workload
        fault=$(find_fault "$1")
        # A short program may end before the keeper has had a turn, or has paid for sealing the code.
        tries=0
        while [ "$fault" = 'nothing was at rest' ] && [ $((tries += 1)) -le 20 ]; do
            rm -rf "$mode"
            share=100
            run_workload
            fault=$(find_fault "$1")
        done
        if [ -z "$fault" ]; then
            echo "PASS: $mode"
        else
            echo "FAIL: $mode ($fault)"
            tail -n 20 "$mode.err" | cut -c 1-200
        fi
    done
}
