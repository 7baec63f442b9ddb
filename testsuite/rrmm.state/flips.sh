#!/bin/sh
# A short run of the campaign that flips a bit at each instruction of a step: each bar is a result.
# shellcheck source=testsuite/rrmm.cli/common/expect.sh
. "${top_srcdir:?}/testsuite/rrmm.cli/common/expect.sh"

skip_if_emulated
"$top_builddir/bench/campaign/steps" --scale=0.015 --seed=1 >said || status=$?
cat said
awk -F ' *[|] *' '/: (met|MISSED) [|]$/ {
    print (/: met/ ? "PASS: " : "FAIL: ") $2 (NF == 13 ? ", " $4 " during " $3 : "") }' said
exit "${status-0}"
