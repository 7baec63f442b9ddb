#!/bin/sh
# A profile is written when the process has run out of something, and at its very end.
# test-needs: test -z "$EMULATOR"
# shellcheck disable=SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.profile/parts/script.sh
. "$top_srcdir/testsuite/rrmm.profile/parts/script.sh"
built_shared || { echo 'no shared libraries' && exit 77; }

compile ending "$parts/ending.c" && compile libtidy.so -DLIBRARY -shared -fPIC "$parts/ending.c" &&
    compile tidy "$parts/ending.c" -Wl,--no-as-needed,-rpath,"$PWD" -L. -ltidy || exit
export RRMM_OPTIONS=profile_rate=1

# leaves MEGABYTES PROGRAM STEP...: its files have these live sizes, and list the program.
leaves() {
    sizes=$1
    shift
    rm -f heap*
    "$top_builddir/rrmm" run --profile=heap --profile-signal=USR2 "$@" &&
        [ "$(tens heap*)" = "$sizes" ] && grep -qF "/${1#./}" heap*
}

without_descriptors() {
    leaves 10 ./ending leak no-descriptors && [ "$(cat data)" = kept ]
}

statistics_come_last() {
    "$top_builddir/rrmm" run --stats=json ./tidy 2>&1 | grep -Eq '"live_bytes":[0-9]{1,6},'
}

linked_statically() {
    compile static "$parts/ending.c" -static -lrrmm-malloc && leaves 10 ./static leak 2>said
}

expect 'at exit, with no memory left' leaves 100 ./ending no-memory
expect 'at the signal, with no memory left' leaves 100 ./ending no-memory signal _exit
expect 'at a failure, for a program that then dies' leaves 100 ./ending no-memory fail _exit
expect 'in any of its threads' leaves 100 ./ending fail-in-threads
expect 'and for one that then frees everything' leaves '0 100' ./ending no-memory fail free
expect 'again only once the heap has grown' leaves 110 ./ending leak fail-often no-memory fail _exit
expect 'with no descriptor left' without_descriptors
expect 'with neither' leaves 100 ./ending no-descriptors no-memory
expect 'at quick_exit' leaves 10 ./ending leak quick_exit
expect "what a library frees at exit is not live" leaves 10 ./tidy leak
expect 'nor in the statistics' statistics_come_last
expect_if built_static 'at the exit of a static program' linked_statically
exit $status
