#!/bin/sh
# The codes, the heap, safe objects, seals and states compile with -ffreestanding, and then need only
# locks, memcpy and memset. They get no header of the system's, but for one that names the errors.
set -eu
: "${top_srcdir:?}" "${top_builddir:?}" "${CC:?}"

mkdir system
number=0
for name in EINVAL ENOMEM ERANGE ESTALE EBADMSG ENOSYS EAGAIN EACCES; do
    number=$((number + 1))
    echo "#define $name $number"
done >system/errno.h
# The compiler's own vector header includes this, for an allocator that we do not use.
echo '#include <stddef.h>
void *malloc(size_t); void free(void *);' >system/stdlib.h

# shellcheck disable=SC2086 # CC may have arguments
compiler_headers=$(dirname "$($CC -print-file-name=include/stdatomic.h)")
[ -f "$compiler_headers/stdatomic.h" ] || {
    echo "$CC does not say where its own headers are"
    exit 77
}
# Without it, aarch64 calls the compiler's run-time library for each atomic operation.
inline_atomics=
case ${host:-} in aarch64*) inline_atomics=-mno-outline-atomics ;; esac

for source in "$top_srcdir"/src/ecc/*.c "$top_srcdir"/src/heap/*.c "$top_srcdir"/src/safe/*.c \
    "$top_srcdir"/src/seal/bare.c "$top_srcdir"/src/seal/check.c "$top_srcdir"/src/seal/record.c \
    "$top_srcdir"/src/seal/region.c "$top_srcdir"/src/seal/seal.c "$top_srcdir"/src/state/*.c \
    "$top_srcdir"/src/seal/write.c "$top_srcdir"/src/os/atomic64.c; do
    case $source in */safe/scrubber.c) continue ;; esac # a thread is the system's
    folder=$(basename "$(dirname "$source")")
    # shellcheck disable=SC2086
    $CC -std=gnu11 -O1 -ffreestanding -fno-stack-protector -fno-pic $inline_atomics \
        -nostdinc -isystem system -isystem "$compiler_headers" \
        -Werror=implicit-function-declaration -include "$top_builddir/config.h" \
        -I"$top_srcdir/include" -I"$top_srcdir/src" -c "$source" \
        -o "$folder-$(basename "$source" .c).o"
done
$CC -nostdlib -r -o whole ./*.o

nm=$($CC -print-prog-name=nm)
"$nm" whole >symbols
for name in rrmm_heap_alloc rrmm_safe_read rrmm_scrub rrmm_seal rrmm_unseal rrmm_state_step; do
    grep -q " T $name\$" symbols
done
# A 32-bit processor may also need the compiler's routines for 64-bit shifts and counts of bits.
awk '$1 == "U" && $2 !~ /^(memcpy|memset|rr_lock_.*|rr_atomic64_(enter|leave))$/ &&
         $2 !~ /^__(ashl|ashr|lshr|clz|ctz|popcount)[sd]i[23]$/ { print "needs " $2; bad = 1 }
     END { exit bad }' symbols
