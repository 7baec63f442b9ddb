# What the malloc test scripts share. The driver supplies the variables.
# shellcheck shell=sh disable=SC2034,SC2086,SC2154

here=$top_srcdir/testsuite/rrmm.malloc
libs=$top_builddir/.libs
drop_in=$libs/librrmm-malloc.so
status=0

# compile_with COMPILER OUTPUT ARGUMENT...
compile_with() {
    compiler=$1 output=$2
    shift 2
    $compiler $CFLAGS -Wall -Wextra -pthread -fno-builtin -include "$top_builddir/config.h" \
        -I"$top_srcdir/include" -I"$top_srcdir/testsuite/lib" $LDFLAGS -L"$libs" \
        -o "$output" "$@"
}

compile() {
    compile_with "$CC -std=gnu11" "$@"
}

# run PROGRAM ARGUMENT...
run() {
    $EMULATOR "$@"
}

# run_with NAME=VALUE PROGRAM ARGUMENT...: the setting is for the program, not for an emulator.
run_with() {
    setting=$1
    shift
    if [ -n "$EMULATOR" ]; then
        QEMU_SET_ENV=$setting $EMULATOR "$@"
    else
        env "$setting" "$@"
    fi
}

# expect CASE COMMAND...
expect() {
    name=$1
    shift
    if "$@"; then
        echo "PASS: $name"
    else
        echo "FAIL: $name"
        status=1
    fi
}

# expect_if CONDITION CASE COMMAND...
expect_if() {
    condition=$1
    shift
    if $condition; then
        expect "$@"
    else
        echo "UNSUPPORTED: $1 (not $condition)"
    fi
}

built_shared() {
    [ -f "$drop_in" ]
}

built_static() {
    [ -f "$libs/librrmm-malloc.a" ]
}

# Bit 14 of the capabilities is CAP_IPC_LOCK, which lifts the limit.
may_lock_kib() {
    awk -v bytes="$(($1 * 1024))" '
        /^Max locked memory/ && ($4 == "unlimited" || $4 >= bytes) { may = 1 }
        /^CapEff:.*[4-7c-f]...$/ { may = 1 }
        END { exit !may }' /proc/self/limits /proc/self/status
}

on_glibc() {
    echo '#include <limits.h>' | $CC -x c -dM -E - | grep -q '__GLIBC__ '
}
