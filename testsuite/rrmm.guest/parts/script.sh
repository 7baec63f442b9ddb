# What the scripts of this folder share.
# shellcheck shell=sh disable=SC2034,SC2154
# shellcheck source=testsuite/rrmm.malloc/lib/script.sh
. "$top_srcdir/testsuite/rrmm.malloc/lib/script.sh"

parts=$top_srcdir/testsuite/rrmm.guest/parts

native() {
    [ -z "$EMULATOR" ]
}
