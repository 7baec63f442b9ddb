#!/bin/sh
# A bit that fails twice has its page frame retired. That takes memory out of use until the next
# boot, so this is for a guest.
# shellcheck source=testsuite/soak-protect/common.sh
. "${top_srcdir:?}/testsuite/soak-protect/common.sh"

physical_address() {
    entry=$(dd if="/proc/$pid/pagemap" bs=8 skip=$((address / 4096)) count=1 2>/dev/null |
        od -An -tx8 | tr -d ' ')
    printf '0x%x\n' $((0x${entry#???} * 4096 + address % 4096))
}

retired_kib() {
    awk '/^HardwareCorrupted:/ { print $2 }' /proc/meminfo
}

for pages in never always; do
    echo $pages >/sys/kernel/mm/transparent_hugepage/enabled
    rm -f log
    "$rrmm" run --protect --protect-cpu=50 --protect-log=log "${built:?}/service" running wait >out &
    job=$!
    await test -f running
    read -r pid table <running
    address=$((table + (2 << 20) + 7)) before=$(retired_kib) case="huge pages $pages"
    await_passes "$pid"
    physical=$(physical_address)

    flip "$pid" $address
    expect "$case: one flip retires nothing" 0 "^$before\$" retired_kib
    await_passes "$pid"
    flip "$pid" $address
    await grep -q repeated log
    expect "$case: the log tells of the second" 0 \
        "physical=$physical .* repeated=1 frame=retired\$" cat log
    expect "$case: so does the status" 0 \
        "failed again 1 time, .*(physical $physical); 1 frame retired" rrmm status "$pid"
    expect "$case: the kernel has retired a frame" 0 "^$((before + 4))\$" retired_kib
    moved=$(physical_address)
    expect "$case: the page has a new frame" 0 '^1$' echo $((moved >= 4096 && moved != physical))

    await_passes "$pid"
    flip "$pid" $address
    await grep -q "physical=$moved" log
    expect "$case: it is covered there, with a clean record" 0 "physical=$moved .*mask=0x[0-9]*\$" \
        cat log
    sed 's/^/    /' log
    rm running
    wait $job || :
    expect "$case: the data is right" 0 RIGHT cat out
done
