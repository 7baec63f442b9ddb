# shellcheck shell=sh
# What the scripts that test the command share.
set -eu
rrmm=${top_builddir:?}/rrmm
LC_ALL=C
export LC_ALL

rrmm() {
    # shellcheck disable=SC2086 # the emulator has options
    ${EMULATOR-} "$rrmm" "$@"
}

skip() {
    echo "$1"
    exit 77
}

skip_if_emulated() {
    [ -z "${EMULATOR-}" ] || skip 'qemu-user has no ptrace, and cannot exec a cross-built program'
}

# expect CASE STATUS PATTERN COMMAND...: a line of the command's output matches the pattern.
expect() {
    name=$1 wanted=$2 pattern=$3 status=0
    shift 3
    "$@" >said 2>&1 || status=$?
    if [ $status = "$wanted" ] && grep -q -e "$pattern" said; then
        echo "PASS: $name"
    else
        echo "FAIL: $name (status $status)"
        sed 's/^/    /' said
    fi
}
