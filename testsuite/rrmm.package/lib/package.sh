# What the package's tests share. They read it with `.`.
# shellcheck shell=sh
: "${top_srcdir:?}" "${top_builddir:?}"
export LC_ALL=C

verdict() {
    if [ "$1" = 0 ]; then
        echo "PASS: $2"
    else
        echo "FAIL: $2"
        { echo "$2:"; cat case.log; } >>failures.log
    fi
}

# check CASE COMMAND...: the case passes if the command succeeds. It stops at its first error.
check() {
    name=$1
    shift
    (set -e; "$@") >case.log 2>&1
    verdict $? "$name"
}

# check_none CASE COMMAND...: the command lists faults, and the case passes if it lists none.
check_none() {
    name=$1
    shift
    (set -e; "$@") >case.log 2>&1
    verdict $(($? + $(wc -c <case.log))) "$name"
}

# A test's last command. It shows what the failed cases printed, indented so as not to pass for
# results.
finish() {
    [ ! -f failures.log ] || { sed 's/^/    /' failures.log; false; }
}

# The lines of the standard input that are not lines of the file $1.
not_in() {
    grep -vxF -f "$1" || [ $? = 1 ]
}

# The lines of the standard input that do not match the extended expression $1.
not_matching() {
    grep -vE "$1" || [ $? = 1 ]
}

# The functions that the given headers declare with RRMM_API.
declared_names() {
    cat "$@" | grep -v '^ *#' | tr '\n' ' ' | grep -oE 'RRMM_API [^;(]*\(' |
        sed -E 's/.*[ *]([A-Za-z0-9_]+)\($/\1/' | sort -u
}

# The global symbols that a library defines, each with any @@VERSION. readelf reads every machine's.
defined_symbols() {
    case $1 in
    *.a) readelf --wide --syms "$1" ;;
    *) readelf --wide --dyn-syms "$1" ;;
    esac | awk '$5 ~ /GLOBAL|WEAK|UNIQUE/ && $7 != "UND" && $7 != "ABS" { print $8 }' | sort -u
}

# Installs under ./stage, and points pkg-config and the variables below at the result.
# shellcheck disable=SC2034 # the tests read them
stage_package() {
    stage=$PWD/stage
    $MAKE -C "$top_builddir" install DESTDIR="$stage" >install.log 2>&1 || {
        cat install.log
        exit 1
    }
    PKG_CONFIG_LIBDIR=$(dirname "$(find "$stage" -name rrmm.pc)")
    libdir=$(dirname "$(find "$stage" -name librrmm.la)")
    export PKG_CONFIG_LIBDIR PKG_CONFIG_PATH='' PKG_CONFIG_SYSROOT_DIR="$stage"
    export PKG_CONFIG_ALLOW_SYSTEM_CFLAGS=1 PKG_CONFIG_ALLOW_SYSTEM_LIBS=1
}

# build_and_run SOURCE MODULE [static]: as a user would, with pkg-config, in an empty directory.
# shellcheck disable=SC2086 # the flags are meant to split
build_and_run() {
    case $1 in
    *.c) compiler=$CC ;;
    *) compiler="$CXX -std=c++17" ;;
    esac
    if [ "${3-}" = static ]; then
        flags="-static $($PKG_CONFIG --static --cflags --libs "$2")"
    elif [ -f "$libdir/librrmm.so" ]; then
        flags="-Wl,-rpath,$libdir $($PKG_CONFIG --cflags --libs "$2")"
    else
        flags=$($PKG_CONFIG --static --cflags --libs "$2")
    fi
    place=$(mktemp -d "$PWD/run.XXXXXX")
    $compiler $CFLAGS -Wall -Wextra -Werror -pthread $LDFLAGS -o "$place/program" "$1" $flags
    (cd "$place" && TMPDIR=$place $EMULATOR ./program)
}

have_cxx() {
    $CXX --version >/dev/null 2>&1
}
