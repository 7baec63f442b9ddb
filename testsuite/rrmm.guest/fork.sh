#!/bin/sh
# fork ends, whatever other handlers and libc's own locks wait for, and however the library came in.
# OTHER_LIBC names a directory with another glibc and its loader, to run the programs on.
# shellcheck disable=SC2086,SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.guest/parts/script.sh
. "$top_srcdir/testsuite/rrmm.guest/parts/script.sh"
source=$parts/forks.c
built_shared || { echo 'no shared libraries' && exit 77; }

loader=
[ -z "${OTHER_LIBC-}" ] || loader="$(echo "$OTHER_LIBC"/ld-linux*) --library-path $OTHER_LIBC"

preloaded() {
    run_with LD_PRELOAD="$drop_in" $loader ./forks "$@"
}

in_mode() {
    RRMM_OPTIONS=$1 run $loader ./forks "$2" "$libs/librrmm.so"
}

# So that every call needs a lock.
with_no_cache() (
    export RRMM_OPTIONS=check=1
    "$@"
)

may_lock() {
    may_lock_kib 8100
}

# Before glibc 2.36, and in musl, fork holds a lock of its own while handlers run.
forks_overlap() {
    echo '#include <features.h>
        #if __GLIBC__ == 2 && __GLIBC_MINOR__ >= 36
        yes
        #endif' | $CC -x c -E - | grep -qx ' *yes'
}

compile forks "$source" -ldl || exit
# The archive's constructor runs after the program has registered its handlers.
! built_static || compile linked "$source" "$libs/librrmm-malloc.a" -ldl || exit
cases='mutex ask join allocate'
! forks_overlap || cases="$cases register"
for case in $cases; do
    expect "$case: opened" in_mode '' $case
    expect "$case: preloaded and opened" preloaded $case "$libs/librrmm.so"
    expect_if built_static "$case: linked" run $loader ./linked $case
done
for options in check=1 harden=1 profile=heap; do
    expect "ask: with $options" in_mode $options ask
done
expect_if may_lock 'ask: in real-time mode' in_mode realtime=8000K ask
expect_if may_lock 'mutex: in real-time mode, with pi' in_mode realtime=8000K,pi=1 mutex
expect_if native 'slow: opened' in_mode '' slow
expect_if native 'popen: preloaded' with_no_cache preloaded popen
expect_if forks_overlap 'overlap: opened' in_mode '' overlap
expect_if forks_overlap 'cancel: opened' in_mode '' cancel
exit $status
