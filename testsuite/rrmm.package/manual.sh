# The manual is well-formed, covers every public function, and names none that does not exist.
# test-needs: command -v mandoc
# shellcheck source=testsuite/rrmm.package/lib/package.sh
. "${top_srcdir:?}/testsuite/rrmm.package/lib/package.sh"

# Whether other packages' pages are installed, and what day it is, say nothing about ours.
lint() {
    mandoc -Tlint -Wstyle "$1" 2>&1 |
        not_matching 'referenced manual not found|outdated mandoc.db|date in the future'
}

missing_sections() {
    for heading in SYNOPSIS DESCRIPTION ERRORS EXAMPLES 'SEE ALSO'; do
        grep -qE "^\\.Sh \"?$heading" "$1" || echo "no $heading"
    done
    grep -qi thread "$1" || echo 'nothing on threads'
    grep -qi cost "$1" || echo 'nothing on cost'
}

undocumented() {
    declared_names "$top_srcdir"/include/rrmm/*.h >declared
    test -s declared
    sed 's/$/.3/' declared | not_in names
}

imaginary() {
    grep -ohE 'rrmm_[a-z0-9_]+' "$top_srcdir"/include/rrmm/*.h >real
    sed -n '/^rrmm_/s/\.3$//p' names | not_in real
}

named_twice() {
    sort names | uniq -d
}

shadowing() {
    not_matching '^(lib)?rrmm[-_.]' <names
}

dangling_references() {
    sed -n 's/^\.Xr \([a-z]*rrmm[^ ]*\) \([0-9]\).*/\1.\2/p' "$@" | sort -u | not_in names
}

set -- "$top_srcdir"/man/*.[1-8]
awk -f "$top_srcdir/build-aux/man-names.awk" "$@" | cut -d ' ' -f 2 >names
for page; do
    check_none "${page##*/} passes mandoc's lint" lint "$page"
    case $page in
    *.3) check_none "${page##*/} has every section" missing_sections "$page" ;;
    esac
done
check_none 'every public function has a page' undocumented
check_none 'every function in the manual exists' imaginary
check_none 'no name has two pages' named_twice
check_none 'no page can shadow one of the system' shadowing
check_none 'every reference leads to a page' dangling_references "$@"
finish
