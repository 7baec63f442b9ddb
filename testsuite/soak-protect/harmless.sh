#!/bin/sh
# Real programs, with no flips and the monitor at full speed: it must find no fault, and change no
# result. The arguments name the groups: python, stress, java and postgres. SHORT=1 is for a guest.
# shellcheck source=testsuite/soak-protect/common.sh
. "${top_srcdir:?}/testsuite/soak-protect/common.sh"

modules='mmap os posix select ctypes threading subprocess'
# Left out: those that need root, and those that take all the machine's memory.
stressors='vm mmap mremap madvise fork aio aiol io-uring userfaultfd malloc mprotect'
seconds=2 rounds=10
if [ -z "${SHORT-}" ]; then
    modules="$modules array asyncgen bytes bz2 collections decimal dict epoll faulthandler fcntl
        fileio fork1 gc hashlib itertools json list lzma memoryview pickle poll pty queue re
        resource set shutil sqlite3 struct tempfile thread threading_local threadsignals
        tracemalloc unicode wait3 wait4 weakref zlib"
    stressors="$stressors bad-altstack context memcpy memfd memrate memthrash mincore misaligned
        mlock mmapaddr mmapfixed mmaphuge mmapmany msync munmap pagemove pageswap pipe
        pthread remap rmap shm shm-sysv stackmmap stream tlb-shootdown tree vfork vm-addr vm-rw
        vm-segv vm-splice"
    seconds=3 rounds=60
fi
modules=${MODULES-$modules} stressors=${STRESSORS-$stressors}

# Prints the most memory that the monitor of this process tree covered at once, in KiB.
watch_coverage() {
    monitor=
    while [ ! -f ended ]; do
        [ -n "$monitor" ] || monitor=$(figure "$1" monitor_pid)
        rrmm status --json 2>/dev/null | grep "\"monitor_pid\":$monitor," || :
        echo
        sleep 0.3
    done | awk 'sub(/.*"resting_bytes":/, "") { sum += $0; next }
        { if (sum > most) most = sum; sum = 0 } END { printf "%d\n", most / 1024 }'
}

failed_cases() {
    grep -E '^(FAIL|ERROR): ' "$1" | sort
}

# trial NAME COMMAND...: the command runs after the prefix $user, and checks its own results. If it
# fails, it must fail alike without protection.
trial() (
    name=$1 status=0 plain=0 start=$(date +%s)
    shift
    mkdir -m 777 "$name" "$name/protected" "$name/plain"
    cd "$name"
    # Both runs are in the foreground, since a background job ignores SIGINT.
    (await test -s pid && watch_coverage "$(cat pid)" >covered) &
    # shellcheck disable=SC2086 # a command with options
    (cd protected && HOME=$PWD exec timeout 900 $user sh -c 'echo $$ >../pid && exec "$@"' sh \
        "$rrmm" run --protect --protect-cpu=100 --protect-log="$PWD/../log" "$@") >output 2>&1 ||
        status=$?
    : >ended
    wait
    # shellcheck disable=SC2086
    [ $status = 0 ] || (cd plain && HOME=$PWD exec timeout 900 $user "$@") >unprotected 2>&1 ||
        plain=$?
    figures="$(($(date +%s) - start)) s, up to $(cat covered) KiB covered"

    if has_faults log; then
        echo "FAIL: $name: the monitor found a fault"
    elif [ $status != $plain ] ||
        { [ $status != 0 ] && [ "$(failed_cases output)" != "$(failed_cases unprotected)" ]; }; then
        tail -n 20 output | sed 's/^/    /'
        echo "FAIL: $name: the result differs (status $status, and $plain without protection)"
    elif [ $status != 0 ]; then
        echo "UNSUPPORTED: $name fails alike without protection (status $status, $figures)"
    elif grep -q 'stressor will be skipped\|skipping stressor' output; then
        echo "UNSUPPORTED: $name has skipped its work"
    else
        echo "PASS: $name ($figures)"
    fi
    grep -s ' notice ' log | sed 's/.* message=/    /; s/process [0-9]* //' | sort -u
    rm -rf protected plain
)

for group; do
    user=$ordinary
    case $group in
    python)
        for module in $modules; do
            trial "python-$module" /usr/bin/python3 -B -m test -v "test_$module"
        done ;;
    stress)
        for stressor in $stressors; do
            user=$ordinary
            [ "$stressor" != userfaultfd ] || user='env' # it handles the kernel's faults too
            trial "stress-$stressor" stress-ng "--$stressor" 1 --verify --timeout $seconds \
                --vm-bytes 64M --mmap-bytes 64M --mremap-bytes 64M --malloc-max 4096 \
                --memrate-bytes 64M --memfd-bytes 64M --stream-l3-size 4M
        done ;;
    java)
        for collector in G1 Parallel Serial; do
            trial "java-$collector" java -Xmx256m "-XX:+Use${collector}GC" -cp "${built:?}" Churn $rounds
        done ;;
    postgres) trial postgres sh "$here/postgres.sh" $((seconds * 5)) ;;
    esac
done

# Short trials may end before a page is covered, but protection must have been at work in some.
expect 'memory was covered' 0 '[0-9]\{4\}' cat ./*/covered
