#!/bin/sh
# Prints the benchmark of safe objects as Markdown.  Usage: run.sh PROGRAM OUTPUT-DIRECTORY
set -eu
program=$1
counts=$2/safe.callgrind

# The instructions of one 8-byte call: all that small_calls spends in the function, over the calls.
instructions() {
    calls=$(valgrind -q --tool=callgrind --callgrind-out-file="$counts" --compress-strings=no \
        --toggle-collect='small_calls*' "$program" "$@")
    awk -v callee="cfn=rrmm_safe_$2" -v calls="$calls" '
        /^fn=/ { inside = /small_calls/ }
        inside && $0 == callee { getline; getline; total += $2 }
        END { if (total == 0) exit 1; printf "%.0f", total / calls }' "$counts"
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
