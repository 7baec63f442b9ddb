#!/bin/sh
# Beside other allocators: Valgrind's, a program's own, and that of a plugin which binds apart.
# shellcheck disable=SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.guest/parts/script.sh
. "$top_srcdir/testsuite/rrmm.guest/parts/script.sh"
built_shared || { echo 'no shared libraries' && exit 77; }

preloaded() {
    run_with LD_PRELOAD="$drop_in" "$@"
}

have_valgrind() {
    [ -z "$EMULATOR" ] && on_glibc && command -v valgrind >/dev/null
}

# Valgrind cannot read every compiler's debugging information.
under_valgrind() {
    cp "$drop_in" stripped.so && strip --strip-debug stripped.so "$1" &&
        LD_PRELOAD=$PWD/stripped.so valgrind -q --error-exitcode=1 "./$1"
}

keeps_its_own() {
    RRMM_OPTIONS=stats=json preloaded ./own 2>said && grep -q '"malloc_calls":0,' said
}

compile names "$parts/every-name.c" -ldl && compile own -DOWN_MALLOC "$parts/every-name.c" -ldl ||
    exit
expect_if have_valgrind 'every name under Valgrind' under_valgrind names
expect "a program's own malloc, and statistics that tell of it" keeps_its_own

if on_glibc; then
    compile host "$parts/plugin.c" -ldl &&
        compile plain.so -DPLUGIN -shared -fPIC "$parts/plugin.c" &&
        compile linked.so -DPLUGIN -shared -fPIC "$parts/plugin.c" -Wl,-rpath,"$libs" \
            -lrrmm-malloc || exit
    expect 'a plugin opened by dlmopen' preloaded ./host dlmopen ./plain.so
    expect 'one opened with RTLD_DEEPBIND that links the library' \
        preloaded ./host deepbind ./linked.so
fi
exit $status
