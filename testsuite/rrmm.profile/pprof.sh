#!/bin/sh
# Both pprof programs read a profile as it is, and give known leaks their true shares.
# test-needs: command -v google-pprof && go version
# shellcheck disable=SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.profile/parts/script.sh
. "$top_srcdir/testsuite/rrmm.profile/parts/script.sh"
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

# shellcheck disable=SC2086 # $live is several words
with_the_flags_of_the_build() {
    compile built "$parts/leaks.c" -g && profile built && perl_pprof built built.heap &&
        shows $live churn=0
}
expect 'google-pprof: a program linked as the library was' with_the_flags_of_the_build

# Go 1.19 cannot read the names of code built with LTO. It misplaces code that does not start on a
# page, as lld and mold lay it out by default.
LDFLAGS="$LDFLAGS -fno-lto"
echo 'int main(void) { return 0; }' >empty.c
! compile empty empty.c -Wl,-z,separate-code 2>said || LDFLAGS="$LDFLAGS -Wl,-z,separate-code"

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

for name in alpha gamma; do
    compile $name.so "$parts/plugin.c" -g -shared -fPIC -Dtake=$name || exit
done
compile host "$parts/host.c" -g -ldl || exit

# after 'STEP...' FUNCTION=MEGABYTES...
after() {
    # shellcheck disable=SC2086 # the steps are several words
    "$top_builddir/rrmm" run --profile=host.heap -- ./host $1 || return
    shift
    perl_pprof host host.heap && shows "$@" && go_pprof host host.heap && shows "$@"
}

replaced_on_disk() {
    cp alpha.so plugin.so && cp gamma.so new.so &&
        after 'open ./plugin.so alpha close replace plugin.so open ./plugin.so gamma' gamma=40 &&
        shows '[plugin.so.replaced]=40'
}

expect "a closed plugin's leak is not charged to the next" \
    after 'open ./alpha.so alpha close open ./gamma.so' alpha=40 gamma=0
expect 'two plugins that allocate from the same addresses' after \
    'open ./alpha.so alpha close open ./gamma.so gamma close open ./alpha.so alpha' alpha=80 gamma=40
expect 'a plugin with a relative name, after a change of directory' \
    after 'open ./alpha.so cd / alpha' alpha=40
expect "a plugin's file that has been replaced" replaced_on_disk

# The recipe of rrmm-profile(7), as it stands there.
go_program() {
    sed -n '/^package main/,/^\.Ed/{ /^\.Ed/!p; }' "$top_srcdir/man/rrmm-profile.7" >main.go &&
        CGO_ENABLED=1 CGO_CFLAGS=-g go build -o cgo main.go && profile cgo &&
        [ "$(tens cgo.heap)" = 100 ]
}
expect 'a Go program that ends as the manual says' go_program
exit $status
