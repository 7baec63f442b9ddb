# The libraries export what the headers declare and nothing else, and need only what they may.
# test-needs: readelf --version && test -f "$top_builddir/.libs/librrmm.so"
# shellcheck source=testsuite/rrmm.package/lib/package.sh
. "${top_srcdir:?}/testsuite/rrmm.package/lib/package.sh"

libs=$top_builddir/.libs
standard_c='malloc calloc realloc reallocarray free aligned_alloc posix_memalign memalign valloc
    pvalloc malloc_usable_size free_sized free_aligned_sized cfree malloc_trim mallopt mallinfo
    mallinfo2 malloc_stats ioctl mremap'
# Beside those: operators new and delete, and glibc's other names for its allocator.
standard_others='^(_Z(nw|na|dl|da)|__libc_[a-z_]+$|__posix_memalign$|malloc_info$)'
# musl's start files export these from every shared library.
start_files='^_(init|fini)$'

# exports_as_declared LIBRARY HEADER...
exports_as_declared() {
    defined_symbols "$1" | sed -n 's/@@RRMM_[0-9.]*$//p' | sort >exported
    shift
    declared_names "$@" >declared
    test -s declared
    diff declared exported
}

unversioned() {
    defined_symbols "$1" | not_matching "@RRMM_[0-9]|^rr_drop_in@@RRMM_PRIVATE$|$start_files"
}

missing_standard_names() {
    unversioned "$libs/librrmm-malloc.so" >exported
    not_in exported <standard
}

stray_names() {
    unversioned "$libs/librrmm-malloc.so" | not_in standard | not_matching "$standard_others"
}

# The library's own functions that it reaches through the dynamic linker must be those that a
# program may replace. One more would let another library's copy in; one less would mix two heaps.
replaceable_calls() {
    readelf --wide --dyn-syms "$libs/librrmm-malloc.so" |
        awk '$4 == "FUNC" && $7 != "UND" { print $8 }' >functions
    readelf --wide --relocs "$libs/librrmm-malloc.so" | awk '{ print $5 }' | grep -xFf functions |
        sed 's/^\(_Zn[wa]\)[jm]/\1/' | sort -u >called
    printf '%s\n' malloc realloc aligned_alloc free mremap _Znw _Zna _ZdlPv _ZdaPv |
        sed '/^_Z/{ p; s/$/St11align_val_t/; }' | sort | diff - called
}

# A static library cannot hide a name, so each must keep out of the user's way by its prefix.
unprefixed() {
    defined_symbols "$libs/librrmm.a" | not_matching '^(rr_|rrmm_|__|DW\.ref\.)'
}

# Before glibc 2.34, libpthread and libdl were parts of libc with files of their own.
needs_beyond() {
    readelf --dynamic "$1" | sed -n 's/.*(NEEDED).*\[\(.*\)\]/\1/p' >needed
    test -s needed
    not_matching "^(ld-.*|lib(c|pthread|dl$2)\\.so.*)$" <needed
}

# shellcheck disable=SC2086 # one name to a line
printf '%s\n' $standard_c >standard
check 'librrmm exports what the headers declare' \
    exports_as_declared "$libs/librrmm.so" "$top_srcdir"/include/rrmm/*.h
check_none 'librrmm exports nothing unversioned' unversioned "$libs/librrmm.so"
check 'librrmm-malloc exports what malloc.h declares' \
    exports_as_declared "$libs/librrmm-malloc.so" "$top_srcdir/include/rrmm/malloc.h"
check_none 'librrmm-malloc exports the standard names, unversioned' missing_standard_names
check_none 'librrmm-malloc exports nothing else' stray_names
check 'librrmm-malloc calls just the replaceable names through the dynamic linker' replaceable_calls
if [ -f "$libs/librrmm.a" ]; then
    check_none 'the static librrmm has only names of its own' unprefixed
fi
case $CFLAGS in
*-fsanitize*) echo 'UNSUPPORTED: the libraries needed (a sanitizer adds its own)' ;;
*)
    check_none 'librrmm-malloc needs libc alone' needs_beyond "$libs/librrmm-malloc.so" ''
    check_none 'librrmm needs libc and libnuma alone' needs_beyond "$libs/librrmm.so" '|numa'
    ;;
esac
finish
