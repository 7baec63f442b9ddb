#!/bin/sh
# glibc's settings keep a reserve in memory, whether mallopt or the environment gives them.
# test-needs: test -z "$EMULATOR"
# shellcheck disable=SC2086,SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.guest/parts/script.sh
. "$top_srcdir/testsuite/rrmm.guest/parts/script.sh"
compile reserve "$parts/reserve.c" -Wl,-rpath,"$libs" -lrrmm-malloc || exit

# faults 'SETTING...' HOW SIZE OPERATOR COUNT
faults() {
    count=$(env $1 ./reserve "$2" "$3") && echo "$count faults" && test "$count" "$4" "$5"
}

may_lock() {
    may_lock_kib 200000
}

expect 'without them the reserve goes back' faults '' plain large -gt 300
expect 'mallopt, then small blocks' faults '' mallopt small -lt 100
expect 'mallopt, then a large one' faults '' mallopt large -lt 100
expect_if may_lock 'the same after mlockall' faults '' locked small -lt 100
expect "glibc's variables" faults 'MALLOC_TRIM_THRESHOLD_=-1 MALLOC_MMAP_MAX_=0' plain large -lt 100
expect 'its tunables' faults \
    GLIBC_TUNABLES=glibc.malloc.trim_threshold=0x4000000:glibc.malloc.mmap_max=0 plain large -lt 100
expect 'a threshold for mappings, and a pad' faults \
    'MALLOC_MMAP_THRESHOLD_=67108864 MALLOC_TOP_PAD_=67108864' plain large -lt 100
expect 'a value that is no number' faults 'MALLOC_TRIM_THRESHOLD_=-1 MALLOC_MMAP_MAX_=o' \
    plain large -gt 300
exit $status
