#!/bin/sh
# `make check-numa`: boots Debian's kernel in qemu guests that have no network. It runs the pools'
# tests on several NUMA nodes, and malloc's under each setting of transparent huge pages.
# KERNEL names another x86-64 kernel image.
set -eu
: "${top_srcdir:?}" "${top_builddir:?}" "${CC:?}"
tests=$top_srcdir/testsuite/rrmm.pool
work=$top_builddir/test-output/numa

die() {
    echo "make check-numa: $*" >&2
    exit 1
}

# The package is unpacked here, never installed.
fetch_kernel() {
    command -v apt-get >/dev/null || die 'without apt, KERNEL must name a kernel image'
    package=$(apt-cache depends linux-image-cloud-amd64 | sed -n 's/^ *Depends: \(linux-image-.*\)/\1/p')
    [ -n "$package" ] || die 'apt knows no kernel: run apt-get update, or set KERNEL'
    rm -f linux-image-*.deb
    apt-get -q download "$package"
    dpkg-deb --fsys-tarfile linux-image-*.deb | tar -xO --wildcards './boot/vmlinuz-*' >vmlinuz.new
    mv vmlinuz.new vmlinuz
    rm linux-image-*.deb
}

build_tests() {
    rm -rf root
    mkdir root
    for test in "$tests/placement.c" "$tests/threads.c" "$tests/../rrmm.malloc/huge-pages.c"; do
        # shellcheck disable=SC2086 # the flags are meant to split
        $CC -std=gnu11 ${CFLAGS-} -pthread -static -include "$top_builddir/config.h" \
            -I"$top_srcdir/include" -I"$top_srcdir/src" -I"$top_srcdir/testsuite/lib" \
            -o "root/$(basename "$test" .c)" "$test" "$top_builddir/.libs/liball.a" ${LIBS-}
    done
}

# boot NAME OPTIONS QEMU-OPTION...; the options are those of testsuite/guest/run.sh.
boot() {
    name=$1 options=$2 status=0
    shift 2
    echo "== $name"
    # shellcheck disable=SC2086 # the options are meant to split
    sh "$top_srcdir/testsuite/guest/run.sh" -m 512 $options root "$tests/guest/tests.sh" \
        -object memory-backend-ram,id=low,size=256M -object memory-backend-ram,id=high,size=256M \
        "$@" </dev/null >"$name.log" || status=$?
    cat "$name.log"
    [ $status = 0 ] || die 'the guest failed'
}

case ${host-} in x86_64-*) ;; *) die 'it needs a build for x86-64' ;; esac
grep -q 'define RR_NUMA 1' "$top_builddir/config.h" || die 'it needs a build with libnuma'
[ -z "${KERNEL-}" ] || KERNEL=$(realpath -e "$KERNEL")

mkdir -p "$work"
cd "$work"
if [ -z "${KERNEL-}" ]; then
    [ -f vmlinuz ] || fetch_kernel
    KERNEL=vmlinuz
fi
export KERNEL
build_tests

boot two-nodes '-e nodes=2' -smp 4,sockets=2 \
    -numa node,nodeid=0,cpus=0-1,memdev=low -numa node,nodeid=1,cpus=2-3,memdev=high

# Node 1 has no memory, and its nearest is node 2, which has no CPUs. CPU 1 goes offline.
boot odd-nodes '-e nodes=3 -e offline=1' -smp 4,sockets=2 \
    -numa node,nodeid=0,cpus=0-1,memdev=low -numa node,nodeid=1,cpus=2-3 \
    -numa node,nodeid=2,memdev=high \
    -numa dist,src=0,dst=1,val=30 -numa dist,src=0,dst=2,val=40 -numa dist,src=1,dst=2,val=15

for huge in always madvise never; do
    boot "huge-$huge" "-e huge=$huge"
    # This kernel has the shared zero page, and nothing to skip where it gives huge pages.
    ! grep -q '^UNSUPPORTED: tables' "huge-$huge.log" || die 'the guest has no shared zero page'
    [ $huge = never ] || ! grep -q '^UNSUPPORTED' "huge-$huge.log" || die 'a case was skipped'
done
