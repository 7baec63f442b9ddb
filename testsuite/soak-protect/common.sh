# shellcheck shell=sh
# What the trials share. They also run in a guest, under busybox.
# shellcheck source=testsuite/rrmm.cli/common/expect.sh
. "${top_srcdir:?}/testsuite/rrmm.cli/common/expect.sh"
# shellcheck source=testsuite/lib/await.sh
. "$top_srcdir/testsuite/lib/await.sh"

# shellcheck disable=SC2034 # for the trials
here=$top_srcdir/testsuite/soak-protect
RRMM_OPTIONS=protect_idle=0
export RRMM_OPTIONS

# A prefix that runs a command as an ordinary user.
ordinary='env'
# shellcheck disable=SC2034 # for the trials
[ "$(id -u)" != 0 ] || ordinary='/usr/bin/setpriv --reuid=65534 --regid=65534 --clear-groups'

# figure PID NAME, from the status of a protected process.
figure() {
    rrmm status --json "$1" 2>/dev/null | sed -n "s/.*\"$2\":\\([0-9]*\\).*/\\1/p"
}

# reaches PID NAME VALUE
reaches() {
    value=$(figure "$1" "$2") && [ "${value:-0}" -ge "$3" ]
}

# Waits until the monitor has checked the process's memory three times over.
await_passes() {
    await reaches "$1" resting_bytes $((4 << 20))
    await reaches "$1" checked_bytes \
        $(($(figure "$1" checked_bytes) + 3 * $(figure "$1" resident_bytes)))
}

# flip PID ADDRESS: always the same bit of that byte. The monitor is stopped meanwhile, so that it
# cannot see a flip half made. Waits for the repair.
flip() {
    monitor=$(figure "$1" monitor_pid) corrected=$(figure "$1" corrected)
    kill -STOP "$monitor"
    await grep -q '^State:.T' "/proc/$monitor/status"
    rrmm inject --pid "$1" --address "$2" --seed 1 --rate 100000 >injected 2>&1 || cat injected
    kill -CONT "$monitor"
    await reaches "$1" corrected $((corrected + 1))
}

has_faults() {
    grep -sE ' (corrected|uncorrectable|suppressed) ' "$1"
}
