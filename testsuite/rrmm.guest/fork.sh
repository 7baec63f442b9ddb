#!/bin/sh
# fork ends, whatever other handlers and libc's own locks wait for, and however the library came in.
# OTHER_LIBC names a directory with another glibc and its loader, to run the programs on.
# shellcheck disable=SC2086,SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.malloc/lib/script.sh
. "$top_srcdir/testsuite/rrmm.malloc/lib/script.sh"
source=$top_srcdir/testsuite/rrmm.guest/parts/forks.c
built_shared || { echo 'no shared libraries' && exit 77; }

loader=
[ -z "${OTHER_LIBC-}" ] || loader="$(echo "$OTHER_LIBC"/ld-linux*) --library-path $OTHER_LIBC"

preloaded() {
    run_with LD_PRELOAD="$drop_in" $loader ./forks "$@"
}

in_mode() {
    RRMM_OPTIONS=$1 run $loader ./forks "$2" "$libs/librrmm.so"
}

may_lock() {
    may_lock_kib 8100
}

native() {
    [ -z "$EMULATOR" ]
}

compile forks "$source" -ldl || exit
# The archive's constructor runs after the program has registered its handlers.
! built_static || compile linked "$source" "$libs/librrmm-malloc.a" -ldl || exit
for case in mutex ask join allocate register; do
    expect "$case: opened" in_mode '' $case
    expect "$case: preloaded and opened" preloaded $case "$libs/librrmm.so"
    expect_if built_static "$case: linked" run $loader ./linked $case
done
expect 'ask: in checking mode' in_mode check=1 ask
expect_if may_lock 'ask: in real-time mode' in_mode realtime=8000K ask
expect_if native 'popen: preloaded' preloaded popen
exit $status
