# shellcheck shell=sh
# Shared by the tests that compile the pools' sources once more, for a tool that watches them.
: "${top_srcdir:?}" "${top_builddir:?}" "${CC:?}"
tests=$top_srcdir/testsuite/rrmm.pool

unsupported() {
    echo "$*"
    exit 77
}

compile() {
    # shellcheck disable=SC2086 # the flags are meant to split
    $CC -std=gnu11 -g -pthread $flags -include ./config.h -I"$top_srcdir/include" \
        -I"$top_srcdir/src" -I"$top_srcdir/testsuite/lib" "$@"
}

# build_pools FLAGS [SED-SCRIPT]: makes the objects, with config.h as the script changes it. Blocks
# come from libc, whose malloc every tool knows.
build_pools() {
    [ -z "${EMULATOR-}" ] || unsupported 'the tool does not run under qemu-user'
    flags="$1 -Drrmm_malloc=malloc -Drrmm_free=free"
    sed "${2-}" "$top_builddir/config.h" >config.h
    echo 'int main(void) { return 0; }' >probe.c
    { compile -o probe probe.c && ./probe; } || unsupported "$CC cannot build and run with $1"
    compile -c "$top_srcdir"/src/pool/*.c "$top_srcdir"/src/os/lock*.c
}

# build_program FILE.c: makes ./FILE
build_program() {
    # shellcheck disable=SC2086 # the libraries are meant to split
    compile -o "$(basename "$1" .c)" "$tests/$1" ./*.o "$top_builddir/.libs/liball.a" ${LIBS-}
}

# check_reports NAME PATTERN MISUSE...: each misuse of each kind of pool (ordinary, fixed,
# interleaved, per-CPU) must fail under $tool with a report that matches.
check_reports() {
    name=$1 pattern=$2
    shift 2
    for misuse; do
        for kind in ${kinds:-0 1 16 32}; do
            if ${tool-} ./misuse "$misuse" "$kind" >report 2>&1 || ! grep -Eq "$pattern" report; then
                cat report
                echo "no report of $misuse with flags $kind"
                exit 1
            fi
        done
    done
    echo "PASS: $name"
}
