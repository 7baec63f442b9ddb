# Each public header compiles alone, twice over, as C99 and C++11, and <rrmm.h> gathers them.
# shellcheck source=testsuite/rrmm.package/lib/package.sh
. "${top_srcdir:?}/testsuite/rrmm.package/lib/package.sh"

# shellcheck disable=SC2086 # the compiler may carry flags
compiles() {
    printf '#include <%s>\n#include <%s>\nint main(void) { return 0; }\n' "$1" "$1" |
        $2 -pedantic-errors -Wall -Wextra -Wconversion -Wshadow -Wundef -Werror \
            -I"$top_srcdir/include" -fsyntax-only -
}

not_gathered() {
    for header in $headers; do
        case $header in
        rrmm.h | rrmm/base.h | rrmm/override.h) ;;
        *) grep -qF "#include <$header>" "$top_srcdir/include/rrmm.h" || echo "$header" ;;
        esac
    done
}

headers=$(cd "$top_srcdir/include" && echo rrmm.h rrmm/*.h)
for header in $headers; do
    check "$header as C99" compiles "$header" "$CC -x c -std=c99 -Wstrict-prototypes"
    if have_cxx; then
        check "$header as C++11" compiles "$header" "$CXX -x c++ -std=c++11"
    else
        echo "UNSUPPORTED: $header as C++11 (no C++ compiler)"
    fi
done
if have_cxx; then
    check 'rrmm.hpp as C++17' compiles rrmm.hpp "$CXX -x c++ -std=c++17 -fno-exceptions -fno-rtti"
    check 'rrmm.hpp as C++20' compiles rrmm.hpp "$CXX -x c++ -std=c++20"
fi
check_none 'rrmm.h includes the others' not_gathered
finish
