#!/bin/sh
# rrmm inject tells memory at rest from the rest, and its flips there are repaired and counted.
# shellcheck source=testsuite/rrmm.cli/common/expect.sh
. "${top_srcdir:?}/testsuite/rrmm.cli/common/expect.sh"

skip_if_emulated
[ -f "$top_builddir/.libs/librrmm-malloc.so" ] || skip 'needs the shared library'
refusal=$(rrmm run --protect "$top_builddir/examples/archive" 2>&1) || skip "$refusal"

RRMM_OPTIONS=protect_idle=50
export RRMM_OPTIONS
expect 'right' 0 '^RIGHT' rrmm inject --anywhere --only rest --after 1 --count 30 --seed 1 -- \
    "$rrmm" run --protect --protect-cpu=20 --stats "$top_builddir/examples/archive" 3
mv said report
expect 'all at rest' 0 'flipped 30 bits .* 30 at rest' cat report
expect 'repairs are counted' 0 '^  corrected  *[123][0-9]$' cat report
expect 'nothing is lost' 0 '^  uncorrectable  *0$' cat report
expect 'the cost is shown' 0 '^  protect cpu ns  *[1-9]' cat report
