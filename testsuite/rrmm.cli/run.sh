#!/bin/sh
# rrmm run finds its library, keeps the environment, and passes on the status.
# shellcheck source=testsuite/rrmm.cli/common/expect.sh
. "${top_srcdir:?}/testsuite/rrmm.cli/common/expect.sh"

skip_if_emulated
libs=$top_builddir/.libs
if [ ! -f "$libs/librrmm-malloc.so.1" ]; then
    expect 'no shared library' 125 'cannot find librrmm-malloc' rrmm run true
    exit
fi

# Built here, since this machine's programs may use another C library.
cat >program.c <<'END'
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
int main(int argc, char **argv)
{
    void *volatile block = malloc(10);
    free(block);
    printf("%s|%s|%s\n", getenv("LD_PRELOAD"), getenv("RRMM_OPTIONS"), argv[argc - 1]);
    fflush(stdout);
    if (*argv[argc - 1] == 'd')
        free(block);
    if (*argv[argc - 1] == 'k')
        raise(SIGTERM);
    if (*argv[argc - 1] == 'b')
        puts((block = malloc(4 << 20)) == NULL ? "refused" : "served");
    return atoi(argv[argc - 1]);
}
END
echo 'int other;' >other.c
# shellcheck disable=SC2086 # these hold several words
$CC -o program program.c && $CC -shared -fPIC -o other.so other.c

expect 'status' 42 '/.libs/librrmm-malloc.so.1|' rrmm run -- ./program 42
expect 'signal' 143 '|kill' rrmm run ./program kill
expect "the program's options are its own" 0 '|--help$' rrmm run ./program --help
expect 'not found' 127 "cannot run './absent'" rrmm run ./absent
expect 'not executable' 126 "cannot run './other.c'" rrmm run ./other.c
expect 'keeps LD_PRELOAD' 0 'librrmm-malloc.so.1:./other.so|' \
    env LD_PRELOAD=./other.so "$rrmm" run ./program
expect 'keeps RRMM_OPTIONS' 0 '|stats=0,check=1|' \
    env RRMM_OPTIONS=stats=0 "$rrmm" run --check ./program
expect 'overrides RRMM_OPTIONS' 0 '^{.*"malloc_calls"' \
    env RRMM_OPTIONS=stats=0 "$rrmm" run --stats=json ./program
expect '--stats' 0 '^[^{]*resident' rrmm run --stats ./program
expect '--check' 134 'double free' rrmm run --check ./program double
expect '--realtime' 0 '^refused' rrmm run '--realtime= 1 MiB' ./program big
expect 'without --realtime' 0 '^served' rrmm run ./program big
expect '--pi' 0 ',pi=1|' rrmm run --realtime=1M --pi ./program
expect '--pi alone' 2 'needs --realtime' rrmm run --pi ./program
expect '--protect-cpu' 0 '|protect_cpu=20|' rrmm run --protect-cpu=20 ./program
expect '--protect=code' 0 '|protect=code,protect_monitor=' rrmm run --protect=code ./program
expect '--protect-log' 0 ',protect_log=/.*/log,' rrmm run --protect=code --protect-log=log ./program
expect '--protect-log alone' 2 'needs --protect' rrmm run --protect-log=log ./program
expect 'a bad --protect' 2 'code or nothing' rrmm run --protect=all ./program
expect 'a bad --protect-cpu' 2 'from 1 to 100' rrmm run --protect-cpu=0 ./program
expect '--profile' 0 '|profile=/.*/heap,profile_pid=[1-9]' rrmm run --profile=heap ./program
expect '--profile in no directory' 125 'cannot write' rrmm run --profile=absent/heap ./program
expect 'a comma in --profile' 2 comma rrmm run --profile=a,check=1 ./program
expect '--profile-signal' 0 ',profile_signal=1|' \
    rrmm run --profile=heap --profile-signal=sighup ./program
expect 'a bad --profile-signal' 2 'spare signal' rrmm run --profile-signal=9 ./program

if $CC -static -o static program.c; then
    expect 'warns of a static program' 5 "warning: 'static' is statically linked" \
        env PATH="/absent:$PWD" "$rrmm" run static 5
else
    echo 'UNSUPPORTED: warns of a static program (no static libc)'
fi
loader=$(readelf -l program | sed -n 's/.*interpreter: \(.*\)]/\1/p')
count_warnings() {
    rrmm run "$@" 2>&1 |
        awk '/rrmm: warning/ { n++ } /librrmm-malloc/ { ran = 1 } END { print n + !ran }'
}
expect 'the loader is not a static program' 0 '^0$' count_warnings "$loader" ./program
# Such a program starts its own protection, so rrmm run must not attach to it.
cat >outcome.c <<'END'
#include "cli/preloadable.c"
int main(int argc, char **argv)
{
    return puts(rr_preload_outcome(argv[argc - 1]) == RR_PRELOAD_STATIC_WITH_RRMM ? "yes" : "no") < 0;
}
END
if [ -f static ] && [ -f "$libs/librrmm-malloc.a" ]; then
    $CC -static -pthread -o static-with-rrmm program.c "$libs/librrmm-malloc.a"
    $CC -D_GNU_SOURCE -I"$top_srcdir/src" -o outcome outcome.c
    expect 'recognises a static program that has the library' 0 '^yes$' ./outcome ./static-with-rrmm
    expect 'and one that lacks it' 0 '^no$' ./outcome ./static
else
    echo 'UNSUPPORTED: recognises a static program that has the library (no static libraries)'
fi
warnings() {
    rrmm run ./program 2>&1 | grep -c warning
}
expect 'and of no other' 1 '^0$' warnings

directory() {
    printf 'show:\n\t@echo %s\n' "\$($1)" |
        MAKEFLAGS='' $MAKE -s -o Makefile -C "$top_builddir" -f Makefile -f - show
}
bindir=$(directory bindir) libdir=$(directory libdir)
for stage in staged 'with space' with:colon; do
    mkdir -p "$stage$bindir" "$stage$libdir"
    cp "$rrmm" "$stage$bindir"
    cp "$libs/librrmm-malloc.so.1" "$stage$libdir"
done
ln -s "staged$bindir/rrmm" link
expect 'staged' 0 "/staged/.*librrmm-malloc.so.1|" "staged$bindir/rrmm" run ./program
expect 'through a link' 0 "/staged/.*librrmm-malloc.so.1|" ./link run ./program
expect 'a space in the prefix' 0 '"malloc_calls"' "with space$bindir/rrmm" run --stats=json ./program
expect 'a colon in the prefix' 125 'colon' "with:colon$bindir/rrmm" run ./program
