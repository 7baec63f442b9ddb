#!/bin/sh
# Constructors get their arguments, in the order of their priorities, under link-time optimisation.
# test-needs: echo 'int main(void) { return 0; }' | $CC -flto $LDFLAGS -x c -
# shellcheck disable=SC2154 # the driver's variables
# shellcheck source=testsuite/rrmm.guest/parts/script.sh
. "$top_srcdir/testsuite/rrmm.guest/parts/script.sh"
on_glibc || { echo 'only glibc passes arguments' && exit 77; }

for priority in 00101 00100; do
    cat >$priority.c <<END
#include "os/process.h"
#include <stdio.h>
static void report(int argc, char **argv, char **environment)
{
    printf("$priority %s %s\n", argv[argc - 1], rr_os_secure_getenv(environment, "SETTING"));
}
RR_CONSTRUCTOR(report, $priority);
END
done
echo 'int main(void) { return 0; }' >main.c
compile program -O2 -flto -I"$top_srcdir/src" main.c 00101.c 00100.c "$top_srcdir/src/os/process.c" &&
    [ "$(run_with SETTING=value ./program last | xargs)" = '00100 last value 00101 last value' ]
