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

printf '\n4. A busy program that knows nothing of rrmm, with 20 bits flipped in its records\n\n'
records=$(nm examples/archive | sed -n 's/ . records$//p')
addresses=
for record in $(seq 1000 1500 29500); do
    addresses="$addresses --address $((0x$records + record * 1024 + record % 1000))"
done
echo "\$ addresses='$(echo "$addresses" | cut -c 2-39) ...'"
status=0
# shellcheck disable=SC2016 # show expands it
flips='./rrmm inject --after 4 --seed 1 $addresses'
show "$flips -- ./rrmm run examples/archive 7" || status=$?
[ $status = 1 ] || { echo "demo: expected wrong records, but the status is $status" >&2; exit 1; }

printf '\n5. The same program and the same flips, with --protect\n\n'
if lack=$(testsuite/tracks-writes); then
    show "$flips -- ./rrmm run --protect --protect-log=stderr examples/archive 7"
else
    echo "This part is left out: $lack. It needs Linux 6.7, and userfaultfd."
fi

printf '\nThese commands ran in %s.\n' "$PWD"
echo 'The programs are examples/control-loop.c and examples/archive.c.'
