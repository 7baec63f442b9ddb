#!/bin/sh
# Other tests again under harden=1: misuses are seen at once, and no correct program is stopped.
# shellcheck disable=SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.malloc/lib/script.sh
. "$top_srcdir/testsuite/rrmm.malloc/lib/script.sh"

# passes OPTIONS PROGRAM
passes() {
    CASE_PREFIX="$1: " RRMM_OPTIONS=$1 run "./$2"
}

for name in misuse contract; do
    compile $name "$here/$name.c" -Wl,-rpath,"$libs" -Wl,-u,malloc -lrrmm-malloc || exit
    expect "$name.c" passes harden=1 $name
done

for name in model pauses; do
    # shellcheck disable=SC2086,SC2153 # these hold several words
    compile $name "$here/$name.c" -I"$top_srcdir/src" "$libs/liball.a" $LIBS $ATOMIC_LIBS \
        @"$here/lib/kernel.flags" || exit
done
export ONLY_CASE=many_threads
expect 'the model, with a profile too' passes harden=1,profile=heap,profile_rate=16K model
ONLY_CASE=cap_collapses
expect 'purging the marks counts towards the limit of a call' passes harden=1 pauses
exit $status
