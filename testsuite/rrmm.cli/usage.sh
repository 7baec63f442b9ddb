#!/bin/sh
# Help, the version and info; and a wrong command line gets a message that names the mistake.
# shellcheck source=testsuite/rrmm.cli/common/expect.sh
. "${top_srcdir:?}/testsuite/rrmm.cli/common/expect.sh"

version=$(sed -n 's/^#define PACKAGE_VERSION "\(.*\)"/\1/p' "$top_builddir/config.h")
expect version 0 "^rrmm $version\$" rrmm --version
for command in run inject info; do
    expect "help lists $command" 0 "^  $command " rrmm --help
    expect "help of $command" 0 "^Usage: rrmm $command" rrmm $command --help
done
expect 'help after an option' 0 '^Usage: rrmm run' rrmm run --check --help

documented_options() {
    for option in $(rrmm "$1" -h | sed -n 's/^  -\(-[a-z-]*\).*/\1/p'); do
        grep -q "^\.It Fl $option" "$top_srcdir/man/$2" || return
        echo "$option"
    done
}
expect 'the manual has every option of run' 0 '^-check$' documented_options run rrmm.1
expect 'the manual has every option of inject' 0 '^-verbose$' \
    documented_options inject rrmm-inject.1

for line in "version: $version" "arena: ${with_arena:?}" "lock: ${with_lock:?}" \
    "ecc: ${with_ecc:?}" 'vector path: [a-z0-9.-]\{1,\}' 'numa nodes: [1-9][0-9]*'; do
    expect "info has ${line%%:*}" 0 "^$line\$" rrmm info
done
info_to_full_disk() {
    rrmm info >/dev/full
}
expect 'lost output' 125 'cannot write' info_to_full_disk

while IFS='|' read -r pattern arguments; do
    # shellcheck disable=SC2086 # the arguments are meant to split
    expect "refuses '$arguments'" 2 "$pattern" rrmm $arguments
done <<'END'
no command|
unknown command 'jump'|jump
unknown option '--jump'|--jump
unexpected argument 'x'|info x
no program|run
no program|run --stats --
bad option '--fast'|run --fast true
bad option '--check=1'|run --check=1 true
not 'xml'|run --stats=xml true
--realtime needs a value|run --realtime
not '12Q'|run --realtime=12Q true
not '0'|run --realtime=0 true
not '1M,check=1'|run --realtime=1M,check=1 true
no program|inject --rate 5
not '-1'|inject --rate -1 true
not 'nan'|inject --rate nan true
not '5x'|inject --rate 5x true
not '0'|inject --bits 0 true
at most 64|inject --bits 65 true
at most the length|inject --bits 9 --burst 8 true
not '32769'|inject --burst 32769 true
does not go with|inject --wipe --bits 2 true
not '-1'|inject --seed -1 true
not '18446744073709551616'|inject --seed 18446744073709551616 true
not 'code'|inject --only code true
not 'contents'|inject --anywhere --only contents true
does not go with|inject --anywhere --each-heap true
does not go with|inject --row --wipe true
does not go with|inject --row --stuck true
does not go with|inject --pid 1 true
power of two|inject --row=100 true
not '0'|inject --column=0 true
not '-1'|inject --after -1 true
8 bytes or more|inject --gate /dev/null true
END
expect 'missing gate' 125 'cannot open the gate' rrmm inject --gate absent true
