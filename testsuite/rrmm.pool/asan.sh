# shellcheck shell=sh
# AddressSanitizer reports each misuse of pool memory, and nothing in a correct program.
set -eu
# shellcheck source=testsuite/rrmm.pool/watched/common.sh
. "${top_srcdir:?}/testsuite/rrmm.pool/watched/common.sh"

build_pools '-fsanitize=address,undefined -fno-sanitize-recover=all -DSTEPS=5000'
build_program watched/misuse.c
build_program model.c
./misuse none 0
./model
echo 'PASS: correct programs run clean'

export ASAN_OPTIONS=symbolize=0
check_reports 'use after clear or destroy' 'use-after-(poison|free)' clear parent destroy
check_reports 'overflow' 'use-after-poison' overflow
