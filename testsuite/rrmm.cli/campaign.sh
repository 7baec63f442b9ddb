#!/bin/sh
# A short seeded run of the fault-injection campaign: each row of its table is a result.
# shellcheck source=testsuite/rrmm.cli/common/expect.sh
. "${top_srcdir:?}/testsuite/rrmm.cli/common/expect.sh"

skip_if_emulated
campaign=$top_builddir/bench/campaign/campaign

expect 'all bars' 0 '^Bars missed: 0' \
    "$campaign" --scale=0.005 --seed=1 "$rrmm" "$top_builddir/bench/campaign/workload"
awk -F ' *[|] *' 'NF == 14 && $4 ~ /^[0-9]+$/ { print ($13 ~ /: met$/ ? "PASS: " : "FAIL: ") $3 ", " $2 }' said
grep -v '^rrmm inject: [fp]' campaign.log

printf '#!/bin/sh\nkill -SEGV $$\n' >crash
chmod +x crash
expect 'counts crashes' 1 ' 0 | *5 | *0 | *0 | all right, none beyond: MISSED' \
    "$campaign" --fault=single --code=crc "$rrmm" ./crash
