#!/bin/sh
# No option shows among a program's descriptors, and statistics go only where they were meant to.
# shellcheck disable=SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.guest/parts/script.sh
. "$top_srcdir/testsuite/rrmm.guest/parts/script.sh"
compile program "$parts/descriptors.c" -Wl,-rpath,"$libs" \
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

aborts() {
    RRMM_OPTIONS=check=1 run ./program "$1" 2>said
    [ $? = 134 ]
}

fault_spares_data() {
    aborts faulty-daemon && [ "$(cat data)" = DATA ]
}

fault_is_logged() {
    aborts faulty-logger && grep -q '^rrmm: overflow' log
}

shell_holds_its_lock() {
    "$top_builddir/rrmm" run --stats -- bash -c \
        'exec 200>lock; flock -n 200 && ! flock -n lock true' 2>said
}

can_preload_bash() {
    native && on_glibc && built_shared && command -v bash >/dev/null && command -v flock >/dev/null
}

prints() {
    with_stats "$1" && grep -q resident said
}

prints_to_pipe() {
    said=$(exec 2>&1; RRMM_OPTIONS=stats=1 exec ./program closer) && echo "$said" | grep -q resident
}

for options in stats=1 check=1 harden=1 profile=heap; do
    expect "$options opens no descriptor" same_descriptors $options
done
expect_if native 'protect=code opens no descriptor' same_descriptors protect=code
expect 'a data file that gets descriptor 2' data_is_untouched daemon
expect 'one that gets it in an exit handler' data_is_untouched late-daemon
expect_if native 'one in a program that started without it' started_without_stderr
expect_if native 'a fault is not reported into one' fault_spares_data
expect 'but is into a log that the program chose' fault_is_logged
expect_if can_preload_bash "a shell's lock on descriptor 200" shell_holds_its_lock
expect_if on_glibc 'statistics outlast an exit handler that closes standard error' prints gnu
expect_if native 'and a program that closes it before exit' prints closer
expect_if native 'even if it is a pipe' prints_to_pipe
expect_if native "a daemon's go where it started" prints daemon
expect_if native 'statistics raise no SIGPIPE' with_stats broken-pipe
exit $status
