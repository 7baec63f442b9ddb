# A staged installation is whole and usable, and uninstalling leaves nothing.
# test-needs: $PKG_CONFIG --version
# shellcheck source=testsuite/rrmm.package/lib/package.sh
. "${top_srcdir:?}/testsuite/rrmm.package/lib/package.sh"

headers_installed() {
    diff -r "$top_srcdir/include/rrmm" "$(dirname "$(find "$stage" -name rrmm.h)")/rrmm"
}

mentions_of_stage() {
    grep -rlF "$stage" "$stage" || [ $? = 1 ]
}

# A link must lead to the page that holds its name, whether or not `man` is there to say so.
misplaced_pages() {
    while read -r page name; do
        cmp "$top_srcdir/man/$page" "$mandir/man${name##*.}/$name"
    done <pages
}

# shellcheck disable=SC2046 # one argument to a name
man_finds_all() {
    man -M "$mandir" -w $(sed 's/.* //; s/\.[0-9]$//' pages)
}

runs_a_program() {
    "$(find "$stage" -type f -name rrmm)" run --stats -- cat /proc/self/maps >maps 2>statistics
    grep -F "$(cd "$libdir" && pwd -P)/librrmm-malloc.so" maps
    test -s statistics
}

# The program names no function of the library. libtool and CMake put -Wl options apart from -l.
# shellcheck disable=SC2046,SC2086 # the flags are meant to split
thin_main_is_served() {
    echo 'int main(void) { return 0; }' >thin.c
    for flags in "$($PKG_CONFIG --libs rrmm-malloc)" \
        "$($PKG_CONFIG --libs-only-other rrmm-malloc) $($PKG_CONFIG --libs-only-L --libs-only-l rrmm-malloc)"; do
        $CC $CFLAGS $LDFLAGS -Wl,--as-needed,--gc-sections,-rpath,"$libdir" -o thin thin.c $flags -lm
        RRMM_OPTIONS=stats=1 $EMULATOR ./thin 2>&1 | grep 'malloc calls'
        [ "$(readelf --dynamic thin | grep -c 'NEEDED.*libm\.')" = 0 ]
    done
}

left_by_uninstall() {
    $MAKE -C "$top_builddir" uninstall DESTDIR="$stage" >uninstall.log 2>&1
    find "$stage" ! -type d -o -type d -path '*/include/rrmm'
}

# shellcheck disable=SC2086 # the flags are meant to split
can_link() {
    case $1 in
    shared) [ -f "$libdir/librrmm.so" ] ;;
    static) [ -f "$libdir/librrmm.a" ] && echo 'int main(void) { return 0; }' |
        $CC $CFLAGS $LDFLAGS -static -x c -o probe - $LIBS 2>/dev/null ;;
    esac
}

stage_package
check 'the headers are installed' headers_installed
check_none 'no installed file names DESTDIR' mentions_of_stage

mandir=$(dirname "$(find "$stage" -type d -name man1)")
awk -f "$top_srcdir/build-aux/man-names.awk" "$top_srcdir"/man/*.[1-8] >pages
check_none 'every name in the manual is installed' misplaced_pages
if man -M "$mandir" -w 1 rrmm 2>&1 | grep -qE 'rrmm\.1|No manual entry'; then
    check 'man finds every name' man_finds_all
else
    echo 'UNSUPPORTED: man finds every name (no working man)'
fi

for suffix in c cc; do
    for name in user user-malloc; do
        cp "$top_srcdir/testsuite/rrmm.package/lib/$name.c" "$name.$suffix"
    done
    for linkage in shared static; do
        what="a .$suffix program links $linkage"
        if can_link $linkage && { [ $suffix = c ] || have_cxx; }; then
            check "$what librrmm" build_and_run "user.$suffix" rrmm $linkage
            check "$what librrmm-malloc" build_and_run "user-malloc.$suffix" rrmm-malloc $linkage
        else
            echo "UNSUPPORTED: $what libraries (this toolchain or build cannot)"
        fi
    done
done

if can_link shared; then
    check 'a program that never names malloc keeps the library under --as-needed' thin_main_is_served
fi

# The system's programs can load the library only if they use the same libc.
interpreter() {
    readelf --program-headers "$1" | grep 'program interpreter'
}
if [ -z "$EMULATOR" ] && can_link shared &&
    [ "$(interpreter "$top_builddir/rrmm")" = "$(interpreter "$(command -v cat)")" ]; then
    check 'the installed rrmm runs a program on the installed library' runs_a_program
else
    echo 'UNSUPPORTED: the installed rrmm runs a program (the library is not for this system)'
fi

check_none 'uninstall leaves nothing' left_by_uninstall
finish
