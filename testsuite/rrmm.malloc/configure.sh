#!/bin/sh
# A wrong value for a switch stops configure with the list of right ones.
# shellcheck disable=SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.malloc/lib/script.sh
. "$top_srcdir/testsuite/rrmm.malloc/lib/script.sh"

# configure will not run from a source tree that is itself configured, so it gets one of links.
mkdir source
for file in "$top_srcdir"/*; do
    [ "${file##*/}" = config.status ] || ln -s "$file" source
done

# refuses ARGUMENT PATTERN
refuses() {
    ! source/configure "$1" >/dev/null 2>said && grep -Eq "$2" said
}

expect '--with-lock=futex' refuses --with-lock=futex 'mutex.*spin.*pi'
# One macro makes all three switches.
if [ -n "$THOROUGH" ]; then
    expect '--with-arena without a value' refuses --with-arena 'mmap.*sbrk'
    expect '--with-ecc="crc secded"' refuses '--with-ecc=crc secded' 'crc.*secded.*dec.*tmr'
fi
exit $status
