#!/bin/sh
# No option shows among a program's descriptors, and statistics go only where they were meant to.
# shellcheck disable=SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.malloc/lib/script.sh
. "$top_srcdir/testsuite/rrmm.malloc/lib/script.sh"
compile program "$top_srcdir/testsuite/rrmm.guest/parts/descriptors.c" -Wl,-rpath,"$libs" \
    -lrrmm-malloc || exit

with_stats() {
    RRMM_OPTIONS=stats=1 run ./program "$1" >/dev/null 2>said
}

same_descriptors() {
    run ./program list >plain && RRMM_OPTIONS=$1 run ./program list >other 2>said && cmp plain other
}

data_is_untouched() {
    with_stats "$1" && [ "$(cat data)" = DATA ]
}

started_without_stderr() {
    RRMM_OPTIONS=stats=1 run ./program daemon 2>&- && [ "$(cat data)" = DATA ]
}

prints() {
    with_stats "$1" && grep -q resident said
}

on_glibc() {
    echo '#include <limits.h>' | $CC -x c -dM -E - | grep -q '__GLIBC__ '
}

native() {
    [ -z "$EMULATOR" ]
}

for options in stats=1 check=1 harden=1 profile=heap protect=code; do
    expect "$options opens no descriptor" same_descriptors $options
done
expect 'a data file that gets descriptor 2' data_is_untouched daemon
expect 'one that gets it in an exit handler' data_is_untouched late-daemon
expect_if native 'one in a program that started without it' started_without_stderr
expect_if on_glibc 'statistics outlast an exit handler that closes standard error' prints gnu
expect_if native 'statistics raise no SIGPIPE' with_stats broken-pipe
exit $status
