#!/bin/sh
# A cancelled thread leaves malloc's locks free, in each mode.
# shellcheck disable=SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.guest/parts/script.sh
. "$top_srcdir/testsuite/rrmm.guest/parts/script.sh"

in_mode() {
    RRMM_OPTIONS=$1 run ./cancel
}

compile cancel "$parts/cancel.c" -Wl,-rpath,"$libs" \
    -lrrmm-malloc || exit
for options in '' check=1 harden=1,huge=always profile=heap; do
    expect "options '$options'" in_mode "$options"
done
exit $status
