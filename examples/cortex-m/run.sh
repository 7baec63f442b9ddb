#!/bin/sh
# Builds heaps, safe objects, seals and states for a Cortex-M3 with no operating system and no C
# library, prints their size, and runs flips.c on qemu's MPS2 board, in the current directory.
# On Debian: apt-get install gcc-arm-none-eabi qemu-system-arm
set -eu
here=$(cd "$(dirname "$0")" && pwd)
src=$here/../../src

compile() {
    arm-none-eabi-gcc -mcpu=cortex-m3 -mthumb -std=gnu11 -Os -ffreestanding -ffunction-sections \
        -fdata-sections -Wall -Wextra -Wconversion -Werror -include "$here/include/config.h" \
        -I"$here/include" -I"$src/../include" -I"$src" "$@"
}

rm -f core.a
for source in "$src"/os/atomic64.c "$src"/ecc/*.c "$src"/heap/*.c "$src"/safe/*.c "$src"/seal/*.c \
    "$src"/state/*.c; do
    # Left out: a thread, the loader, and writing to read-only pages, which are all Linux's.
    case ${source#"$src"/} in
    safe/scrubber.c) continue ;;
    seal/bare.c | seal/check.c | seal/re*.c | seal/seal.c | seal/write.c) ;;
    seal/*) continue ;;
    esac
    object=$(echo "${source#"$src"/}" | tr / - | sed 's/c$/o/')
    compile -c "$source" -o "$object"
    arm-none-eabi-ar rc core.a "$object"
done
arm-none-eabi-ranlib core.a
compile -nostdlib -T "$here/board.ld" -Wl,--gc-sections -o flips.elf \
    "$here/flips.c" "$here/board.c" "$here/port.c" core.a -lgcc

arm-none-eabi-size -A flips.elf | awk '{ size[$1] = $2 } END {
    printf "the core: %d bytes of code, %d of constants, %d of RAM\n",
        size[".core_text"], size[".core_rodata"], size[".data"] + size[".core_bss"] }'
# qemu warns unless the board's network chip has a network, so it gets one that is cut off.
timeout 900 qemu-system-arm -machine mps2-an385 -nodefaults -nic user,restrict=on -display none \
    -semihosting -kernel flips.elf
