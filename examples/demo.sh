#!/bin/sh
# The demo of `./bootstrap demo` and `make demo`. Its argument is the build directory.
# It fails unless each part turns out as it says.
set -eu
cd "${1:?usage: demo.sh BUILD-DIRECTORY}"

show() {
    printf '$ %s\n' "$1"
    eval "$1" 2>&1
}

printf '\n1. An unmodified program on the allocator\n\n'
show "./rrmm run --stats -- perl -le '\$h{\$_} = q(x) x 50 for 1 .. 200000; print 0 + keys %h'"

printf '\n2. A control loop under bit flips, with its state table in a plain block\n\n'
status=0
show './rrmm inject --rate 200 --seed 1 -- examples/control-loop plain' || status=$?
[ $status = 1 ] || { echo "demo: expected wrong commands, but the status is $status" >&2; exit 1; }

printf '\n3. The same loop and the same rate of flips, with the table in a safe object\n\n'
show './rrmm inject --rate 200 --seed 1 -- examples/control-loop safe'

printf '\n4. An ordinary program, which knows nothing of rrmm, under flips anywhere in its memory\n\n'
flips='./rrmm inject --anywhere --after 4 --count 20 --seed 1 --must-flip'
status=0
show "$flips -- ./rrmm run examples/archive 6" || status=$?
[ $status = 1 ] || [ $status -gt 128 ] ||
    { echo "demo: expected wrong records or a crash, but the status is $status" >&2; exit 1; }

printf '\n5. The same program and the same flips, with --protect\n\n'
if ./rrmm run --protect true 2>&1; then
    # Now and then one of the flips finds the few pages that the program is using.
    for tries_left in 2 1 0; do
        show "$flips -- ./rrmm run --protect examples/archive 6" && break
        [ $tries_left != 0 ] || exit 1
        printf '\nPages that are in use are not covered, and a flip may have hit one. Once more:\n\n'
    done
else
    echo 'So this part is left out.'
fi

printf '\nThese commands ran in %s.\n' "$PWD"
echo 'The programs are examples/control-loop.c and examples/archive.c.'
