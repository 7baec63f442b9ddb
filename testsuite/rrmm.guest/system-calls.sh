#!/bin/sh
# The system calls that rrmm(7) lists are all that the libraries make, and systemd's usual sandbox
# allows them.
# test-needs: command -v systemd-analyze && test -z "$EMULATOR"
# shellcheck disable=SC2016,SC2046,SC2086,SC2154,SC2317 # other languages; lists of words; expect
# shellcheck source=testsuite/rrmm.guest/parts/script.sh
. "$top_srcdir/testsuite/rrmm.guest/parts/script.sh"
# shellcheck source=testsuite/lib/syscall-sets.sh
. "$top_srcdir/testsuite/lib/syscall-sets.sh"
if ! built_shared || ! on_glibc; then
    echo 'needs the shared libraries, and glibc'
    exit 77
fi
rrmm=$top_builddir/rrmm

# What the loader and stdio add to any program.
program='execve access arch_prctl brk close exit_group fstat getrandom mmap mprotect munmap
    newfstatat openat pread64 prlimit64 read rseq set_robust_list set_tid_address write'

# listed PATTERN: the calls under the manual's headings that match.
listed() {
    sed -n '/^\.Ss System calls/,/^\.El/p' "$top_srcdir/man/rrmm.7" |
        awk -v wanted="$1" '/^\.It/ { on = $0 ~ wanted }
            on && /^\.Li/ { for (i = 2; i <= NF; i++) if ($i ~ /^[a-z]/) print $i }'
}

# only 'NAME...' PROGRAM ARGUMENT...
only() {
    numbers=$({ echo '#include <sys/syscall.h>' && printf 'call SYS_%s\n' $1; } | $CC -x c -E -P - |
        sed -n 's/^call \([0-9][0-9]*\)$/\1/p')
    shift
    ./sandbox $numbers -- "$@" >out
}

within_the_service_set() {
    listed . >names && [ "$(wc -l <names)" -gt 20 ] && ! grep -vxFf service names
}

the_filter_kills() {
    only "$program" /bin/sh -c 'kill -0 $$' 2>/dev/null
    [ $? -gt 128 ]
}

in_service() {
    only "$(cat service)" "$rrmm" run "$@" 2>said
}

# as_listed PATTERN PROGRAM ARGUMENT...
as_listed() {
    calls=$(listed "Sy (all|libnuma|$1)")
    shift
    only "$program $calls" "$@"
}

example_as_listed() {
    compile "$2" -O0 "$top_srcdir/examples/$2.c" -Wl,-rpath,"$libs" -lrrmm && as_listed "$1" "./$2"
}

# The threads and forks are the program's own.
forks_as_listed() {
    calls="$(listed 'Sy (all|libnuma|malloc)') alarm clock_nanosleep clone clone3 exit rt_sigaction wait4"
    only "$program $calls rt_sigprocmask" ./forks ask "$libs/librrmm.so"
}

on_x86_64() {
    case $host in x86_64-*) ;; *) false ;; esac
}

have_perl() {
    command -v perl >/dev/null
}

have_xz() {
    command -v xz >/dev/null
}

compile sandbox "$parts/sandbox.c" && compile forks -O0 "$parts/forks.c" -ldl || exit
members @system-service | sort -u >service
only "$(cat service)" true || { status=$? && cat out && exit $status; }
awk 'BEGIN { for (i = 0; i < 50000; i++) print i * i % 9973, i % 251 }' >input

expect 'the filter kills' the_filter_kills
expect 'the list is within @system-service' within_the_service_set
expect 'sort, in that sandbox' in_service sort input
expect 'awk, in it with statistics and checks' in_service --stats --check \
    awk '{ seen[$0] } END { for (line in seen) print line }' input
expect_if have_perl 'perl, with a large heap that it thins' in_service perl -e '
    @all = map { "x" x (100 + $_ % 900) } 1 .. 100000; $big = "y" x 40e6; undef $big;
    $_ % 50 and undef $all[$_] for 0 .. $#all; wait if fork'
expect_if have_xz 'xz, with threads' in_service xz -c -T2 -2 --block-size=128KiB input

expect_if on_x86_64 'malloc keeps to its list, with threads and forks' forks_as_listed
expect_if on_x86_64 'pools keep to theirs' example_as_listed 'malloc|pools' pool
expect_if on_x86_64 'heaps do' example_as_listed heaps heap
expect_if on_x86_64 'safe memory does' example_as_listed 'heaps|scrubber' safe
expect_if on_x86_64 'seals do' example_as_listed 'heaps|scrubber|seals' seal
expect_if on_x86_64 'the store does' example_as_listed 'the store' store
exit $status
