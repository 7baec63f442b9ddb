#!/bin/sh
# Prints the benchmark of safe objects as Markdown.  Usage: run.sh PROGRAM OUTPUT-DIRECTORY
set -eu
program=$1
counts=$2/safe.callgrind

# The instructions of one call: all that CALLER spends in CALLEE, over the number of calls.
# Usage: count CALLER CALLEE ARGUMENT...
count() {
    caller=$1 callee=$2
    shift 2
    calls=$(valgrind -q --tool=callgrind --callgrind-out-file="$counts" --compress-strings=no \
        --toggle-collect="$caller*" "$program" "$@")
    awk -v caller="$caller" -v callee="cfn=$callee" -v calls="$calls" '
        /^fn=/ { inside = $0 ~ caller }
        inside && $0 == callee { getline; getline; total += $2 }
        END { if (total == 0) exit 1; printf "%.0f", total / calls }' "$counts"
}

instructions() {
    count small_calls "rrmm_safe_$2" "$@"
}

"$program"
echo
if ! command -v valgrind >/dev/null; then
    echo "Instructions were not counted: install valgrind."
    exit 0
fi
echo "| code | 8-byte read, instructions | of zeros | 8-byte write | bar |"
echo "| --- | --- | --- | --- | --- |"
for code in crc secded dec tmr; do
    read_bar=150 write_bar=250
    [ $code != crc ] || read_bar=100 write_bar=180
    reading=$(instructions $code read)
    zeros=$(instructions $code read zeros)
    writing=$(instructions $code write)
    verdict=MISSED
    [ "$reading" -gt $read_bar ] || [ "$zeros" -gt $read_bar ] || [ "$writing" -gt $write_bar ] ||
        verdict=met
    echo "| $code | $reading | $zeros | $writing | $read_bar and $write_bar: $verdict |"
done
echo
echo "| state | safe read, instructions | step | step / read | bar |"
echo "| --- | --- | --- | --- | --- |"
for size in 1 4 64 1024; do
    reading=$(count read_and_step rrmm_safe_read steps $size)
    stepping=$(count read_and_step rrmm_state_step steps $size)
    awk -v size=$size -v read="$reading" -v step="$stepping" 'BEGIN {
        printf "| %d KiB | %d | %d | %.1f | 8: %s |\n", size, read, step, step / read,
            step <= 8 * read ? "met" : "MISSED" }'
done
