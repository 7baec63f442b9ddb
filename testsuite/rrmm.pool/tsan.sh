# shellcheck shell=sh
# The test of threads, under ThreadSanitizer.
set -eu
# shellcheck source=testsuite/rrmm.pool/watched/common.sh
. "${top_srcdir:?}/testsuite/rrmm.pool/watched/common.sh"

build_pools '-fsanitize=thread -DROUNDS=1000'
build_program threads.c
./threads
