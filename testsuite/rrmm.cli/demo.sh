#!/bin/sh
# The demo shows statistics, a plain block going wrong, a safe object coming out right, and a
# busy program going wrong without --protect and right with it.
# shellcheck source=testsuite/rrmm.cli/common/expect.sh
. "${top_srcdir:?}/testsuite/rrmm.cli/common/expect.sh"

skip_if_emulated
[ -f "$top_builddir/.libs/librrmm-malloc.so" ] || skip 'needs the shared library'
case $CFLAGS in *-fsanitize*) skip "perl cannot load a library that is built with a sanitizer" ;; esac
interpreter() {
    readelf --program-headers "$1" | grep 'program interpreter'
}
[ "$(interpreter "$rrmm")" = "$(interpreter "$(command -v perl)")" ] ||
    skip "needs a perl that uses this build's libc"

expect 'runs' 0 '^200000$' sh "$top_srcdir/examples/demo.sh" "$top_builddir"
mv said demo
part() {
    sed -n "/^$1\\. /,/^$(($1 + 1))\\. /p" demo
}
expect 'statistics' 0 'resident' part 1
expect 'plain goes wrong' 0 '^WRONG: [1-9]' part 2
expect 'plain takes flips' 0 ' [1-9][0-9]* in plain blocks' part 2
expect 'safe is right, with repairs' 0 '^RIGHT: 0 of .*; [1-9][0-9]* repairs' part 3
expect 'safe takes flips' 0 ' [1-9][0-9]* in safe objects' part 3
expect 'the busy program goes wrong' 0 '^WRONG: 20 ' part 4
if lack=$("$top_builddir/testsuite/tracks-writes"); then
    expect 'protected, it is right' 0 '^RIGHT: 0 ' part 5
    expect 'though it takes flips' 0 'flipped 20 bits' part 5
else
    echo "UNSUPPORTED: protected, it is right ($lack)"
fi
