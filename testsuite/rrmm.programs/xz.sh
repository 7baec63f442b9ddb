#!/bin/sh
# xz with two threads: few blocks, but large ones, allocated and freed by different threads.
# test-needs: command -v xz
# shellcheck source=testsuite/rrmm.programs/common/compare.sh
. "${top_srcdir:?}/testsuite/rrmm.programs/common/compare.sh"

awk 'BEGIN { for (i = 0; i < 100000; i++) print i * i % 9973, i % 251 }' >input

workload() {
    served xz -T2 -2 --block-size=128KiB <../input >packed.xz
    served xz -T2 -d <packed.xz | cmp - ../input
    cat packed.xz
}

compare 20
