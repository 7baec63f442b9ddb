#!/bin/sh
# RRMM_OPTIONS on whole programs: its reports, its modes, and a set-uid program that ignores it.
# shellcheck disable=SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.malloc/lib/script.sh
. "$top_srcdir/testsuite/rrmm.malloc/lib/script.sh"

# build NAME SOURCE
build() {
    compile "$1" "$here/$2" -Wl,-rpath,"$libs" -lrrmm-malloc || exit
}

# Leaves what the library said in the file "said".
plain_with() {
    RRMM_OPTIONS=$1 run ./plain >privileged 2>said
}

# says OPTIONS PATTERN: one line, which matches.
says() {
    plain_with "$1" && [ "$(wc -l <said)" -eq 1 ] && grep -Eq "$2" said
}

silent() {
    plain_with "$1" && [ ! -s said ]
}

prints_table() {
    plain_with "$1" && [ "$(grep -c resident said)" -eq 1 ]
}

have_python() {
    command -v python3 >/dev/null
}

prints_json() {
    plain_with stats=json && python3 -c '
import json, sys
stats = json.load(sys.stdin)
sys.exit(not (stats["malloc_calls"] >= 33 and stats["classes"][0]["block_size"] >= 16))' <said
}

# A program that asked for bounded time must not run on without it.
stops_without_its_heap() {
    ! plain_with "$1" && grep -q '^rrmm: realtime: ' said && [ ! -s privileged ]
}

# build_privileged [LIBRARY]: only root can give a file away; anyone with a second group can make
# a set-gid one.
build_privileged() {
    rm -f plain && compile plain "$here/parts/plain.c" -static "$@" || return
    if [ "$(id -u)" -eq 0 ]; then
        chown 65534 plain && chmod 4500 plain
    else
        chgrp "$(id -G | awk '{ print $NF }')" plain && chmod 2750 plain
    fi
}

# The probe runs on the C library's malloc.
can_raise_privileges() {
    [ -z "$EMULATOR" ] && built_static && build_privileged && [ "$(./plain)" = 1 ]
}

ignored_when_privileged() {
    build_privileged -lrrmm-malloc && silent stats=1,colour=red && [ "$(cat privileged)" = 1 ]
}

may_lock_64_mib() {
    may_lock_kib 66000
}

may_lock_4_mib() {
    may_lock_kib 4200
}

# in_mode OPTIONS PROGRAM
in_mode() {
    CASE_PREFIX="$1: " RRMM_OPTIONS=$1 run "$2"
}

build plain parts/plain.c
expect 'silent by default' silent ''
expect 'silent when checking a correct program' silent ' check = 1 '
expect 'stats=1 prints one table' prints_table stats=1
expect 'stats=1 in checking mode' prints_table stats=1,check=1
expect_if may_lock_4_mib 'stats=1 in real-time mode' prints_table 'stats=1, realtime=4 MiB'
expect_if may_lock_4_mib 'checking in real-time mode' silent check=1,realtime=4m
expect_if have_python 'stats=json prints JSON' prints_json
expect 'an unknown key is named' says colour=red '^rrmm: .*colour'
expect 'a bad value is named' says realtime=lots '^rrmm: .*lots'
expect 'a real-time heap that is too small' stops_without_its_heap realtime=1
expect_if can_raise_privileges 'ignored with raised privileges' ignored_when_privileged
rm -f plain

build contract contract.c
build threads threads.c
expect 'the contract holds in checking mode' in_mode check=1 ./contract
expect_if may_lock_64_mib 'the contract holds in real-time mode' \
    in_mode realtime=64M ./contract
export ONLY_CASE=fork_among_busy_threads
expect 'fork in checking mode' in_mode check=1 ./threads
expect_if may_lock_4_mib 'fork in real-time mode' in_mode realtime=4M ./threads
exit $status
