#!/bin/sh
# Each way to put a program on the allocator: linked shared, preloaded, linked -static, and dlopen.
# shellcheck disable=SC2086,SC2153,SC2154,SC2317 # the driver's variables; functions run through expect
# shellcheck source=testsuite/rrmm.malloc/lib/script.sh
. "$top_srcdir/testsuite/rrmm.malloc/lib/script.sh"
rpath=-Wl,-rpath,$libs

# A C++ compiler for another C library, as beside musl-gcc, is of no use.
have_cxx() {
    $CXX --version >/dev/null 2>&1 && [ "$(libc_of "$CC" c)" = "$(libc_of "$CXX" c++)" ]
}

libc_of() {
    echo '#include <limits.h>' | $1 -x "$2" -dM -E - | grep -c '__GLIBC__ '
}

# Each takes a compiler and the name of an object file.
linked() {
    compile_with "$1" "$2" "$2.o" "$rpath" -Wl,--no-as-needed -lrrmm-malloc && run "./$2"
}

# mold resolves a program's undefined weak names to null, so code that has some goes in a library.
preloaded() {
    code=$2.o
    if grep -q 'pragma weak' "$here/parts/$2".*; then
        code=./$2.so
        compile_with "$1" "$code" -shared "$2.o" || return
    fi
    compile_with "$1" "$2" -Wl,--no-as-needed "$code" && run_with LD_PRELOAD="$drop_in" "./$2"
}

static() {
    compile_with "$1" "$2" "$2.o" -static -Wl,-u,rrmm_stats -lrrmm-malloc && run "./$2"
}

# each_way CASE COMPILER SOURCE
each_way() {
    object=${3%.*}
    compile_with "$2" "$object.o" -fPIC -c "$here/parts/$3" || exit
    expect_if built_shared "$1, linked" linked "$2" "$object"
    expect_if built_shared "$1, preloaded" preloaded "$2" "$object"
    expect_if built_static "$1, static" static "$2" "$object"
}

# heaps one|two LINKER-ARGUMENT...
heaps() {
    count=$1
    shift
    compile heaps heaps.o "$@" $LIBS && run ./heaps "$count"
}

one_heap_when_preloaded() {
    heaps two "$rpath" -lrrmm && run_with LD_PRELOAD="$drop_in" ./heaps one
}

starts_beside_meddler() {
    for options in '' check=1,stats=1; do
        for order in "$PWD/meddler.so:$drop_in" "$drop_in:$PWD/meddler.so"; do
            RRMM_OPTIONS=$options run_with LD_PRELOAD="$order" ./plain >plain.out 2>&1 || return
        done
    done
    grep -q resident plain.out
}

small_static_tls() {
    size=$(readelf -lW "$1" | awk '$1 == "TLS" { print $6 }')
    [ "$((${size:-0}))" -le 64 ]
}

needs_libc_alone() {
    readelf -d "$drop_in" | grep NEEDED >needed && ! grep -Ev '\[(libc\.|ld-|libpthread\.)' needed
}

override_in_cxx() {
    compile_with "$CXX" override "$here/parts/override.cc" "$rpath" -lrrmm $LIBS && run ./override
}

each_way 'C names' "$CC -std=gnu11" names.c
if have_cxx; then
    each_way 'new and delete' "$CXX -std=gnu++17" new.cc
    each_way "a program's own new" "$CXX -std=gnu++17 -w" own-new.cc
    expect 'override.h in C++' override_in_cxx
else
    echo 'UNSUPPORTED: new and delete (no C++ compiler for this C library)'
fi

compile heaps.o -c "$here/parts/heaps.c" || exit
for order in '-lrrmm -lrrmm-malloc' '-lrrmm-malloc -lrrmm'; do
    expect_if built_shared "one heap with $order" heaps one "$rpath" $order
    expect_if built_static "one heap with -static $order" heaps one -static $order
done
expect_if built_shared 'librrmm shares the heap of a preloaded library' one_heap_when_preloaded
expect_if built_static 'librrmm alone leaves malloc alone, static' heaps two -static -lrrmm

if built_shared; then
    compile plain "$here/parts/plain.c" && compile unload "$here/parts/unload.c" -ldl &&
        compile meddler.so -shared -fPIC "$here/parts/meddler.c" -ldl || exit
    expect 'start-up beside a library whose getenv and open allocate' starts_beside_meddler
    expect 'librrmm-malloc needs libc alone' needs_libc_alone
    for library in librrmm.so librrmm-malloc.so; do
        expect "$library is closed before its thread exits" run ./unload "$libs/$library"
        expect "$library has at most 64 bytes of TLS" small_static_tls "$libs/$library"
    done
fi
exit $status
