#!/bin/sh
# examples/state.c ends in the same state however often it is killed, and when it loses its memory.
set -eu
: "${top_srcdir:?}" "${top_builddir:?}" "${CC:?}"
# shellcheck source=testsuite/lib/await.sh
. "$top_srcdir/testsuite/lib/await.sh"

# shellcheck disable=SC2086 # the flags are meant to split
$CC $CFLAGS -pthread -I"$top_srcdir/include" $LDFLAGS -o controller "$top_srcdir/examples/state.c" \
    "$top_builddir/.libs/liball.a" $LIBS $ATOMIC_LIBS

# shellcheck disable=SC2086 # the emulator has options
controller() {
    exec ${EMULATOR-} ./controller "$@"
}

has_changed() {
    ! cmp -s controller.ram before
}

# No run can end by itself. Each is killed once its memory has changed twice, so between or in steps.
for run in 1 2 3 4 5; do
    controller 1000000 >"run-$run" &
    await test -s "run-$run"
    for _ in 1 2; do
        cp controller.ram before
        await has_changed
    done
    kill -KILL $!
    status=0
    wait $! || status=$?
    [ $status = 137 ]
done
reached=$( (controller 0) | sed -n 's/^resumed from memory at cycle //p')
[ "$reached" -gt 0 ]
last=$((reached + 300))
(controller $last) >killed
rm controller.ram controller.store
(controller $last) >undisturbed
[ "$(tail -n 1 killed)" = "$(tail -n 1 undisturbed)" ]
echo 'PASS: killed'

rm controller.ram controller.store
(controller 250)
rm controller.ram
(controller $last) >restored
grep '^restored from the store at cycle 250' restored
[ "$(tail -n 1 restored)" = "$(tail -n 1 undisturbed)" ]
echo 'PASS: restored'
