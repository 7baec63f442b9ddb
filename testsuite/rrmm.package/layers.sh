# A module includes only the modules below it, and leaves system calls to src/os.
# shellcheck source=testsuite/rrmm.package/lib/package.sh
. "${top_srcdir:?}/testsuite/rrmm.package/lib/package.sh"

# What each module may include, beside its own headers and <rrmm/base.h>.
below() {
    case $1 in
    os) echo 'os' ;;
    ecc) echo 'os/compiler' ;;
    heap) echo 'ecc|os' ;;
    safe) echo 'heap|ecc|os' ;;
    seal) echo 'safe|heap|ecc|os' ;;
    state) echo 'safe|heap|ecc|os' ;;
    store) echo 'safe|heap|ecc|os' ;;
    protect) echo 'seal/breakpoints|heap/layout|ecc|os' ;;
    malloc) echo 'protect|heap|ecc|os' ;;
    pool) echo 'malloc|os' ;;
    override) echo 'malloc|protect|os' ;;
    cli) echo '.*' ;;
    *) return 1 ;;
    esac
}

wrong_includes() {
    allowed=$(below "$1")
    cd "$top_srcdir"
    for file in $(find "src/$1" -name '*.[ch]') "include/rrmm/$1.h"; do
        [ ! -f "$file" ] || grep -HE '^ *# *include +("|<rrmm)' "$file" || :
    done | not_matching "include +[\"<](rrmm/)?($1|base|$allowed)[/.]"
}

# The folders of malloc are layers too. Its top folder may include any.
below_in_malloc() {
    case $1 in
    base) echo 'base' ;;
    arena) echo 'base' ;;
    thread) echo 'arena|base' ;;
    report | modes) echo 'thread|arena|base' ;;
    *) return 1 ;;
    esac
}

wrong_includes_in_malloc() {
    allowed=$(below_in_malloc "$1")
    cd "$top_srcdir"
    grep -rHE '^ *# *include +"malloc/' "src/malloc/$1" |
        not_matching "include +\"malloc/($1|$allowed)/"
}

system_calls='syscall|s?brk|m(un|re)?map|madvise|mprotect|msync|m(un)?lock|mincore|mbind|open(at)?'
system_calls="$system_calls|close|p?read|p?write|f(data)?sync|ftruncate|(posix_)?fallocate|flock"
system_calls="$system_calls|fcntl|f?stat|rename|unlink|sched_[a-z]+|nanosleep|pthread_create"

direct_system_calls() {
    find "$top_builddir/src/$1" -name '*.o' -exec readelf --wide --syms {} + >symbols
    test -s symbols
    awk -v calls="^($system_calls)(64)?$" '$7 == "UND" && $8 ~ calls { print $8 }' symbols
}

for folder in "$top_srcdir"/src/*/; do
    module=$(basename "$folder")
    check_none "$module includes only what lies below it" wrong_includes "$module"
    case $module in
    os | cli) ;;
    *) check_none "$module makes no system call of its own" direct_system_calls "$module" ;;
    esac
done
for folder in "$top_srcdir"/src/malloc/*/; do
    layer=$(basename "$folder")
    check_none "malloc/$layer includes only what lies below it" wrong_includes_in_malloc "$layer"
done
finish
