# rrmm_seal_program repairs the program and its libraries, and is safe under dlopen and dlclose.
# shellcheck shell=sh disable=SC2086 # the variables hold several words
set -eu
parts=${top_srcdir:?}/testsuite/rrmm.seal/parts

for i in 0 1; do
    $CC -shared -fPIC -Wl,-z,relro -o anchor$i.so "$parts/anchor.c"
    $CC -shared -fPIC -Wl,-z,relro -DVALUE=$((2 + i)) -o plugin$i.so "$parts/plugin.c"
done
$CC -shared -fPIC -Wl,-z,execstack -o stack.so "$parts/anchor.c"
$CC -std=gnu11 $CFLAGS -Wall -Wextra -pthread -fPIE -pie -Wl,-z,relro \
    -include "${top_builddir:?}/config.h" -I"$top_srcdir/include" -I"$top_srcdir/src" \
    -I"$top_srcdir/testsuite/lib" $LDFLAGS -o program "$parts/program.c" \
    "$top_builddir/.libs/liball.a" $LIBS ${ATOMIC_LIBS:-}

cksum program ./*.so >before
${EMULATOR:-} ./program
cksum program ./*.so | cmp - before
