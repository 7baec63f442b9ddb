#!/bin/sh
# When profiles are written, under which names, and what happens when they cannot be.
# shellcheck disable=SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.profile/parts/script.sh
. "$top_srcdir/testsuite/rrmm.profile/parts/script.sh"
# shellcheck source=testsuite/lib/await.sh
. "$top_srcdir/testsuite/lib/await.sh"
rrmm=$top_builddir/rrmm

if [ -n "$EMULATOR" ] || ! built_shared; then
    echo 'needs to start native programs on the shared library'
    exit 77
fi
compile process "$parts/process.c" -Wl,-rpath,"$libs" -lrrmm-malloc -ldl || exit

each_process_has_a_file() {
    "$rrmm" run --profile=tree -- "$PWD/process" tree &&
        [ "$(tens tree)" = 100 ] && [ "$(tens tree.*)" = '30 150' ]
}

# in_mode OPTIONS
in_mode() {
    RRMM_OPTIONS=$1,profile=$1 ./process leaf && [ "$(tens "./$1".*)" = 30 ]
}

may_lock_40_mib() {
    may_lock_kib 42000
}

signal_while_asleep() {
    mkfifo input
    "$rrmm" run --profile=idle --profile-signal=USR2 -- ./process asleep <input &
    server=$!
    exec 3>input
    echo earlier >"idle.$server.2"
    await test -e ready && kill -USR2 "$server" && await test -e "idle.$server.1" &&
        kill -USR2 "$server" && await test -e "idle.$server.3"
    exec 3>&-
    wait "$server" && [ "$(tens "idle.$server.1" "idle.$server.3" idle)" = '100 100 100' ] &&
        [ "$(cat "idle.$server.2")" = earlier ]
}

signals_while_busy() {
    RRMM_OPTIONS=profile=busy,profile_rate=1,profile_signal=USR2 ./process busy &&
        [ "$(grep -l '^MAPPED_LIBRARIES:' busy.*.* | wc -l)" -eq 30 ]
}

refusals() {
    RRMM_OPTIONS=profile=unused ./process refusals && [ -z "$(find . -name '*.part')" ]
}

# says OPTIONS PATTERN
says() {
    RRMM_OPTIONS=$1 ./process leaf 2>said && grep -q "^rrmm: profile: $2" said
}

off() {
    ./process off && [ ! -e off ]
}

through_librrmm() {
    RRMM_OPTIONS=profile=both ./process "$libs/librrmm.so" && [ "$(tens both.*.1)" = 100 ]
}

# Both stacks are whole, so they have one depth.
replaced_library() {
    compile first.so "$parts/plugin.c" -O2 -shared -fPIC -DFRAME=1000 &&
        compile second.so "$parts/plugin.c" -O2 -shared -fPIC -DFRAME=2000 &&
        RRMM_OPTIONS=profile=plugins ./process plugins &&
        [ "$(awk 'NR > 1 && $2 + 0 >= 104857600 && /@/ { print NF }' plugins.* | uniq | wc -l)" -eq 1 ]
}

compile host "$parts/host.c" -ldl || exit
compile plugin.so "$parts/plugin.c" -shared -fPIC || exit

# musl never unloads a library, so there the kernel still knows the plugin's own path.
if on_glibc; then by_descriptor=' /proc/self/fd/3\.replaced$'; else by_descriptor='/plugin\.so$'; fi

# keeps_input PATTERN STEP...: the pattern matches the plugin's line in the profile.
keeps_input() {
    line=$1
    shift
    echo text | {
        "$rrmm" run --profile=piped -- ./host "$@" 3<plugin.so && [ "$(cat)" = text ]
    } && grep -q "$line" piped
}

pipe_at_a_plugins_path() {
    cp plugin.so old.so && ln -s /dev/stdin new.so &&
        keeps_input '\.replaced$' open ./old.so take close replace old.so
}

lock_at_a_plugins_descriptor() {
    "$rrmm" run --profile=lock --profile-signal=USR2 -- \
        ./host open /proc/self/fd/3 take close reuse lock 3<plugin.so <>database &&
        grep -q "$by_descriptor" lock.*.1
}

expect 'each process of a tree has its file' each_process_has_a_file
expect 'beside harden' in_mode harden=1
expect 'beside check' in_mode check=1
expect_if may_lock_40_mib 'beside realtime' in_mode realtime=40M
expect 'a signal reaches a sleeping process' signal_while_asleep
expect 'signals and forks amid sampling' signals_while_busy
expect 'a failed write loses nothing' refusals
expect 'a failure at exit is told' says profile=absent/heap 'cannot write .*: no such directory'
expect 'a signal without a profile is told' says profile_signal=USR2 'off: '
expect 'no profile unless asked for' off
expect "librrmm's call reaches librrmm-malloc" through_librrmm
expect 'a library that takes the place of another' replaced_library
expect "a pipe at a closed plugin's path is not read" pipe_at_a_plugins_path
expect 'nor one at its descriptor' keeps_input "$by_descriptor" open /proc/self/fd/3 take close reuse
expect 'a file at its descriptor keeps its locks' lock_at_a_plugins_descriptor
exit $status
