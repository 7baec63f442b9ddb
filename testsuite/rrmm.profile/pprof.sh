#!/bin/sh
# Both pprof programs read a profile as it is, and give known leaks their true shares.
# test-needs: command -v google-pprof && go version
# shellcheck disable=SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.malloc/lib/script.sh
. "$top_srcdir/testsuite/rrmm.malloc/lib/script.sh"
parts=$top_srcdir/testsuite/rrmm.profile/parts
export HOME="$PWD" GOCACHE="$PWD/go-cache"

if [ -n "$EMULATOR" ] || ! built_shared; then
    echo 'pprof is tried on native programs and the shared library'
    exit 77
fi

# Both leave lines of megabytes and a function in the file "table".
perl_pprof() {
    google-pprof --text "$@" 2>said | awk '$2 ~ /%$/ { print $1, $6 }' >table
}

go_pprof() {
    go tool pprof -top -unit=MB "$@" 2>said | awk '$2 ~ /[0-9]%$/ { print $1 + 0, $6 }' >table
}

# shows FUNCTION=MEGABYTES...: to within six standard errors, which is none for a large block.
shows() {
    for pair; do
        awk -v name="${pair%=*}" -v truth="${pair#*=}" -v rate="$rate_mib" '
            $2 == name { got += $1 }
            END { exit (got - truth) ^ 2 > 36 * rate * truth }' table || {
            echo "not $pair:" && cat table said
            return 1
        }
    done
}

# profile PROGRAM: writes PROGRAM.heap
profile() {
    "$top_builddir/rrmm" run --profile="$1.heap" -- "./$1"
}

live='leak_small=200 leak_mixed=300 leak_large=500'
rate_mib=0.5
compile leaks "$parts/leaks.c" -O2 -g -fomit-frame-pointer -Wl,--eh-frame-hdr &&
    profile leaks || exit
# shellcheck disable=SC2086 # $live is several words
{
    perl_pprof leaks leaks.heap
    expect 'google-pprof: live' shows $live churn=0
    perl_pprof --alloc_space leaks leaks.heap
    expect 'google-pprof: total' shows $live churn=1000
    go_pprof leaks leaks.heap
    expect "Go's pprof: live" shows $live churn=0
    go_pprof -sample_index=alloc_space leaks leaks.heap
    expect "Go's pprof: total" shows $live churn=1000
}

linked_statically() {
    compile static "$parts/leaks.c" -g -static -Wl,--eh-frame-hdr -lrrmm-malloc &&
        RRMM_OPTIONS=profile=static.heap,profile_rate=16K ./static &&
        go_pprof static static.heap.* && shows leak_small=200 leak_mixed=300 leak_large=500
}
rate_mib=0.016
expect_if built_static 'a static program, to within 6%' linked_statically

have_cxx() {
    $CXX --version >/dev/null 2>&1
}

every_new() {
    compile_with "$CXX -std=gnu++17" news "$parts/news.cc" && profile news &&
        perl_pprof news news.heap && shows by_new=40 by_array=40 by_aligned=40 by_nothrow=40
}
rate_mib=0
expect_if have_cxx 'each form of new is charged to its caller' every_new
exit $status
