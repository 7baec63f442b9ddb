#!/bin/sh
# rrmm store, as a shell script would use it.
set -eu

store() {
    ${EMULATOR:-} "${top_builddir:?}/rrmm" store "$@"
}

# expect STATUS ARGUMENT...: leaves the output in out and the messages in err.
expect() {
    wanted=$1
    shift
    status=0
    store "$@" >out 2>err || status=$?
    [ "$status" = "$wanted" ] || { echo "store $*: status $status, not $wanted"; cat err; exit 1; }
}

printed() {
    printf '%b' "$1" | cmp - out
}

# overwrite OLD NEW: changes text in the file behind the store's back.
overwrite() {
    at=$(LC_ALL=C grep -abo "$1" file | cut -d: -f1)
    printf %s "$2" | dd of=file bs=1 seek="$at" conv=notrunc 2>/dev/null
}

head -c 300000 "$top_builddir/.libs/liball.a" >bytes
expect 0 put file binary <bytes
expect 0 put file empty </dev/null
store get file binary | store put file -copy
store get file -copy | cmp - bytes
expect 0 get file empty
printed ''
expect 0 list --long file
printed "value\t$(wc -c <bytes)\t-copy\nvalue\t$(wc -c <bytes)\tbinary\nvalue\t0\tempty\n"
store list file | while read -r name; do store remove file "$name"; done
expect 0 list file
printed ''
echo 'PASS: values pass through pipes'

odd=$(printf 'a\nb\033[1m\\\177\302\233\377\355\240\200\364\220\200\200 \303\251')
expect 0 put file "$odd" </dev/null
expect 0 list file
printf '%s\303\251\n' 'a\nb\033[1m\\\177\302\233\377\355\240\200\364\220\200\200 ' | cmp - out
expect 0 list --null file
printf '%s\000' "$odd" | cmp - out
expect 1 remove file missing "$odd"
expect 1 get file "$odd"
[ "$(wc -l <err)" = 1 ]
grep -q 'no such object' err
echo 'PASS: names are escaped'

printf 'setpoint=40' | store put file key
expect 0 check file
grep -q clean out
overwrite setpoint setpoinu
cp file before
expect 3 check file
expect 0 get file key
printed 'setpoint=40'
cmp file before
expect 3 scrub file
grep -q 'repaired (1 corrected' out
expect 0 scrub file
overwrite RRMMST RRMMSU
expect 3 scrub file
# One bit of the header's count of objects, which the statistics read too.
byte=$(od -An -tu1 -j48 -N1 file)
printf '%b' "\\0$(printf %o $((byte ^ 1)))" | dd of=file bs=1 seek=48 conv=notrunc 2>/dev/null
expect 3 check file
grep -q '(1 corrected' out
expect 3 scrub file
overwrite setpoint=40 'other words'
expect 4 check file
grep -q "'key': damaged" err
expect 4 scrub file
expect 4 get file key
printed ''
expect 0 remove file key
expect 0 check file
echo 'PASS: statuses tell clean, repaired and damaged apart'

expect 1 put --size=16K small big <bytes
grep -q full err
expect 0 grow small 1M
expect 0 put small big <bytes
expect 0 stats small
grep -q '^size.1048576$' out
expect 1 grow small 512K
echo 'PASS: a full store can grow'

expect 0 create made 64K
expect 1 create made
expect 0 put --size=1M made key </dev/null
grep -q 'size is ignored' err
expect 0 rename made key other
expect 1 rename made key other
expect 0 list made
printed 'other\n'
echo 'PASS: create and rename'

# flock(1) stands in for the store's owner.
# shellcheck disable=SC2016
flock made sh -ec 'for action in "get made other" "list made" "stats made" "check made" \
    "backup made copy"; do ${EMULATOR:-} "$top_builddir/rrmm" store $action >out; done'
expect 0 get copy other
expect 1 backup made made
grep -q 'the store itself' err
echo 'PASS: readers and backups pass the lock'

printf 'setpoint=40' | store put file key
expect 0 backup file copy
cp copy before
dd if=/dev/zero of=file bs=4096 count=1 conv=notrunc 2>/dev/null
expect 4 backup file copy
cmp copy before
expect 0 get file key
printed 'setpoint=40'
expect 4 scrub file
grep -q 'last change may be lost' err
expect 0 check file
dd if=/dev/zero of=file bs=512 seek=16 count=1 conv=notrunc 2>/dev/null
expect 3 scrub file
grep -q rebuilt err
expect 0 check file
echo 'PASS: a lost page is reported, and spoils no backup'

dump() {
    store list "$1" | while read -r name; do store get "$1" "$name"; done
}

for version in 1 2 3; do
    cat "${top_srcdir:?}/testsuite/rrmm.store/version$version.store" >old
    dump old >before
    expect 0 upgrade old
    expect 0 stats old
    grep -q '^version.3$' out
    expect 0 check old
    dump old >after
    [ -s before ]
    cmp before after
done
cat "$top_srcdir/testsuite/rrmm.store/version1.store" >old
ln old second
expect 1 upgrade old
grep -q 'hard links' err
echo 'PASS: every kept file moves up to version 3'

{ store get small big 2>err || echo $? >status; } | :
[ "$(cat status)" = 125 ]
echo 'PASS: a closed pipe has the status of failed output'

head -c 20000 file >short
expect 4 list short
grep -q truncated err
expect 1 put bytes key </dev/null
grep -q 'not a store' err
expect 1 list absent
expect 2
expect 2 frob file
expect 2 get file
expect 2 get file ''
expect 2 list --size=1M file
expect 2 put --size=1 new key
[ ! -e absent ]
[ ! -e new ]
expect 0 put --help
echo 'PASS: bad input gets its own message'
