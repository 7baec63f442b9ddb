#!/bin/sh
# A program that is built with a sanitizer runs on the sanitizer's allocator, and one line says so.
# test-needs: test -z "$EMULATOR"
# shellcheck disable=SC2086,SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.guest/parts/script.sh
. "$top_srcdir/testsuite/rrmm.guest/parts/script.sh"
if ! built_shared || ! on_glibc; then
    echo 'needs the shared libraries, and glibc'
    exit 77
fi
rrmm=$top_builddir/rrmm

build() {
    $CC -fsanitize="$kind" -pthread -I"$top_srcdir/testsuite/lib" "$parts/sanitized.c" "$@"
}

can_sanitize() {
    echo 'int main(void) { return 0; }' |
        $CC -fsanitize="$kind" -pthread "$@" -o probe -x c - 2>said && ./probe 2>said
}

# prints OUTPUT COMMAND...: and one line of warning.
prints() {
    output=$1
    shift
    "$@" >out 2>said && [ "$(cat out)" = "$output" ] && [ "$(wc -l <said)" = 1 ] &&
        grep -q '^rrmm: warning: .* sanitizer' said
}

linked() {
    build -o linked -L"$libs" -Wl,-rpath,"$libs",--no-as-needed -lrrmm-malloc &&
        ./linked text >out 2>said && [ ! -s said ] &&
        prints './linked|text|' env RRMM_OPTIONS=check=1,profile=heap ./linked text
}

finds_the_bug() {
    ! "$rrmm" run ./program overflow 2>said && grep -q heap-buffer-overflow said
}

echo 'int other;' | $CC -shared -fPIC -o other.so -x c - || exit
for kind in address thread leak; do
    if ! can_sanitize; then
        echo "UNSUPPORTED: $kind (this sanitizer does not work here)"
        continue
    fi
    build -o program || exit
    expect "$kind: under rrmm run" prints './program|a b|' "$rrmm" run --stats ./program 'a b'
    expect "$kind: as a child" prints './program|text|' "$rrmm" run sh -c './program text; exit'
    expect "$kind: linked" linked
    case $kind in
    address) expect "$kind: still finds a bug" finds_the_bug ;;
    thread)
        if can_sanitize -static-libtsan; then
            build -static-libtsan -o static || exit
            expect "$kind: with a static runtime" prints './static|text|' "$rrmm" run ./static text
        else
            echo "UNSUPPORTED: $kind: with a static runtime (the compiler has no -static-libtsan)"
        fi
        ;;
    leak)
        expect "$kind: other preloaded libraries stay" prints './program|text|./other.so:other.so' \
            env LD_LIBRARY_PATH=. LD_PRELOAD="./other.so:$drop_in other.so" ./program text
        ;;
    esac
done
exit $status
