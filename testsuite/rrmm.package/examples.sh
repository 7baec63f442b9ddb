# The programs in examples/ and in the manual build against the installed package, and succeed.
# test-needs: command -v mandoc && $PKG_CONFIG --version
# shellcheck source=testsuite/rrmm.package/lib/package.sh
. "${top_srcdir:?}/testsuite/rrmm.package/lib/package.sh"

# Writes each literal block that holds C's `main(` to PAGE-N.c. The blocks pass through mandoc, so that
# what is compiled is what a reader sees.
extract_programs() {
    awk '/^\.Ed/ && literal { print "@end"; literal = 0 }
         { print }
         /^\.Bd .*-literal/ { print "@begin"; literal = 1 }' "$1" |
        mandoc -Tascii |
        awk -v page="${1##*/}" '
            $1 == "@end" && text ~ /main\(/ && text !~ /package main/ {
                printf "%s", text >("manual/" page "-" ++count (text ~ /\.hpp>/ ? ".cc" : ".c"))
            }
            { text = ($1 == "@begin") ? "" : text $0 "\n" }'
}

stage_package
mkdir manual
for page in "$top_srcdir"/man/*.[1-8]; do
    extract_programs "$page"
done
for source in "$PWD"/manual/*.c* "$top_srcdir"/examples/*.c "$top_srcdir"/examples/*.cc; do
    module=rrmm
    case ${source##*/} in
    *rrmm-malloc*) module=rrmm-malloc ;;
    *.cc) have_cxx || continue ;;
    esac
    check "${source##*/}" build_and_run "$source" "$module"
done
finish
