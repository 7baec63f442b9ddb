# What the scripts of this folder share.
# shellcheck shell=sh disable=SC2034,SC2154
# shellcheck source=testsuite/rrmm.malloc/lib/script.sh
. "$top_srcdir/testsuite/rrmm.malloc/lib/script.sh"

parts=$top_srcdir/testsuite/rrmm.profile/parts

# The live megabytes of each file, to the nearest ten, in order.
tens() {
    awk 'FNR == 1 { print 10 * int($4 / 10485760 + 0.5) }' "$@" | sort -n | xargs
}
