# shellcheck shell=sh
# Under --enable-valgrind, memcheck reports each misuse of pool memory, and nothing in a correct
# program.
# test-needs: command -v valgrind && echo '#include <valgrind/memcheck.h>' | $CC -E - >/dev/null
set -eu
# shellcheck source=testsuite/rrmm.pool/watched/common.sh
. "${top_srcdir:?}/testsuite/rrmm.pool/watched/common.sh"

build_pools '-gdwarf-4 -DSTEPS=1500' 's/RR_VALGRIND 0/RR_VALGRIND 1/'
build_program watched/misuse.c
build_program model.c
# Valgrind may not understand the debugging data of the library's own compiler.
strip --strip-debug misuse model
tool='valgrind -q --error-exitcode=1 --leak-check=full --read-inline-info=no'
$tool ./model
echo 'PASS: a correct program runs clean'

kinds='0 32'
check_reports 'use after clear' "0 bytes inside a block of size 24 free'd" clear
kinds=0
check_reports 'use after the parent is cleared' "block of size 24 free'd" parent
check_reports 'use of what was never written' 'uninitialised' undefined
