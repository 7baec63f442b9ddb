#!/bin/sh
# A scrub finds flips on the disk under a file that is cached. The disk is a loop device.
set -eu

if [ "${1:-}" != inside ]; then
    dd if=/dev/zero of=disk bs=1M count=8 2>/dev/null
    mkdir mounted
    if ! { mkfs.ext4 -q -b 4096 -O ^has_journal disk && unshare -m mount -o loop disk mounted; }; then
        echo 'cannot mount a loop device'
        exit 77
    fi
    exec unshare -m sh "$0" inside
fi

store() {
    ${EMULATOR:-} "${top_builddir:?}/rrmm" store "$@"
}

# flip PLACE LETTER ACTION: one flipped bit of the value, behind the file system's back.
flip() {
    printf %s "$2" | dd of=disk bs=1 seek=$((at + $1)) conv=notrunc 2>/dev/null
    status=0
    store "$3" mounted/file || status=$?
    [ "$status" = 3 ]
}

mount -o loop disk mounted
value='precious aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa'
printf %s "$value" | store put --size=64K mounted/file key
at=$(LC_ALL=C grep -abo precious disk | cut -d: -f1)
flip 10 c scrub
flip 30 e scrub
flip 50 i scrub
store scrub mounted/file
flip 20 q check
umount mounted
mount -o loop disk mounted
[ "$(store get mounted/file key)" = "$value" ]
store scrub mounted/file | grep '(1 corrected'
umount mounted
