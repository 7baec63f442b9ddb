#!/bin/sh
# gdb's breakpoints and changes stay, and a core file holds all the memory.
# test-needs: command -v gdb
# shellcheck source=testsuite/rrmm.protect/lib/service.sh
. "${top_srcdir:?}/testsuite/rrmm.protect/lib/service.sh"

build list list.c -O0 -I"$top_srcdir/include"
cat >walk <<'END'
set $count = 0
set $node = head
while $node
  set $count++
  set $node = $node->next
end
printf "%d nodes\n", $count
END
gdb -q -nx -batch -ex "set exec-wrapper $rrmm run --protect" -ex 'break pause_here' -ex run \
    -ex 'set var head->padding[0] = 3' -ex continue -ex 'info breakpoints' -ex continue \
    -ex 'gcore dump' ./list >session 2>&1 || :
expect 'a breakpoint stays' 0 'already hit 2 times' cat session
expect 'a change stays' 0 '^0 faults, and the change is 3' cat session
expect 'a core file is whole' 0 '^5000 nodes' gdb -q -nx -batch -x walk ./list dump
rm dump
