#!/bin/sh
# Cross-builds rrmm, and runs guest.sh in an aarch64 guest with no network and no disk. Debian's
# arm64 packages linux-image-*-cloud-arm64-unsigned and busybox-static hold the files that it needs.
set -eu
: "${top_srcdir:?}" "${top_builddir:?}" "${AARCH64_KERNEL:?}" "${AARCH64_BUSYBOX:?}"
triplet=aarch64-linux-gnu
cross=$PWD/build
for tool in $triplet-gcc qemu-system-aarch64 cpio; do
    command -v "$tool" >/dev/null && continue
    echo "no $tool. On Debian: apt-get install gcc-$triplet qemu-system-arm cpio" >&2
    exit 1
done

# Builds from a distribution, since configure refuses a source tree that is itself configured.
(
    ${MAKE:-make} -C "$top_builddir" distdir distdir="$cross" &&
        cd "$cross" &&
        unset CC CXX CFLAGS LDFLAGS LIBS &&
        ./configure --host=$triplet PKG_CONFIG=false &&
        ${MAKE:-make} all testsuite/tracks-writes
) >build.log 2>&1 || { tail -n 30 build.log && exit 1; }

mkdir root
cd root
mkdir -p bin dev etc lib proc sys tmp source built build/.libs build/testsuite
install "$AARCH64_BUSYBOX" bin/busybox
install "$top_srcdir/testsuite/guest/init" init
install "$top_srcdir/testsuite/soak-protect/guest.sh" script
cp -R "$top_srcdir/testsuite" source
for library in ld-linux-aarch64.so.1 libc.so.6 libgcc_s.so.1; do
    cp /usr/$triplet/lib/$library lib
done
cp "$cross/rrmm" build
cp "$cross"/.libs/librrmm-malloc.so* build/.libs
cp "$cross/testsuite/tracks-writes" build/testsuite
set -- -O2 -pthread -D_GNU_SOURCE -Isource/testsuite/lib source/testsuite/rrmm.protect/parts/service.c
$triplet-gcc "$@" -o built/service
$triplet-gcc "$@" -o built/static -static
printf '%s\n' top_srcdir=/source top_builddir=/build built=/built host=$triplet \
    "parts=${GUEST_PARTS:-attach.sh log.sh retire}" >etc/environment
find . | cpio --quiet -o -H newc -R 0:0 >../initrd
cd ..

# The processor has SVE, whose registers a system call clears.
timeout 1800 qemu-system-aarch64 -M virt -cpu max,pauth-impdef=on -m 1024 -nodefaults -nic none \
    -display none -no-reboot -chardev file,id=kernel,path=kernel.log -chardev stdio,id=script \
    -device pci-serial-2x,chardev1=kernel,chardev2=script -kernel "$AARCH64_KERNEL" \
    -initrd initrd -append 'console=ttyS0 quiet panic=-1'
grep -q 'exit status of the script: 0' kernel.log || { tail -n 40 kernel.log && exit 1; }
