#!/bin/sh
# examples/state.c ends in the same state however often it is killed, and when it loses its memory.
set -eu
: "${top_srcdir:?}" "${top_builddir:?}" "${CC:?}"

# shellcheck disable=SC2086 # the flags are meant to split
$CC $CFLAGS -pthread -I"$top_srcdir/include" $LDFLAGS -o controller "$top_srcdir/examples/state.c" \
    "$top_builddir/.libs/liball.a" $LIBS $ATOMIC_LIBS

# shellcheck disable=SC2086 # the emulator has options
controller() {
    exec ${EMULATOR-} ./controller "$@"
}

(controller 400) >undisturbed
rm controller.ram controller.store

mkfifo lines
for pause in 0.01 0.02 0.03 0.04 0.05; do
    controller 400 >lines &
    { read -r line && echo "$line" && sleep $pause && { kill -KILL $! || :; } && cat; } <lines
    wait
done
(controller 400) >killed
grep '^resumed from memory' killed
[ "$(tail -n 1 killed)" = "$(tail -n 1 undisturbed)" ]
echo 'PASS: killed'

rm controller.ram controller.store
(controller 250)
rm controller.ram
(controller 400) >restored
grep '^restored from the store at cycle 250' restored
[ "$(tail -n 1 restored)" = "$(tail -n 1 undisturbed)" ]
echo 'PASS: restored'
