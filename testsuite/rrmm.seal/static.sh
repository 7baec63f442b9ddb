# A static program seals itself, and its scrubs find the seals' code though nothing else names it.
# shellcheck disable=SC2086 # the variables hold several words
set -eu

echo 'int main(void) { return 0; }' >empty.c
$CC $CFLAGS $LDFLAGS -static -o empty empty.c 2>/dev/null || {
    echo 'no static C library'
    exit 77
}
$CC $CFLAGS -pthread -include "${top_builddir:?}/config.h" -I"${top_srcdir:?}/include" \
    -I"$top_srcdir/src" $LDFLAGS -static -o sealer "$top_srcdir/testsuite/rrmm.seal/parts/sealer.c" \
    "$top_builddir/.libs/liball.a" ${ATOMIC_LIBS:-}
${EMULATOR:-} ./sealer
