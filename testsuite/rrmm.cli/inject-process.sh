#!/bin/sh
# Under rrmm inject a program keeps its status, its input and its signals.
# shellcheck source=testsuite/rrmm.cli/common/expect.sh
. "${top_srcdir:?}/testsuite/rrmm.cli/common/expect.sh"

skip_if_emulated

# ./await-wakeups PID: waits until an injector has woken up 20 times, and so has had its chances.
cat >await-wakeups <<'END'
#!/bin/sh
. "$top_srcdir/testsuite/lib/await.sh"
wakeups() {
    sed -n 's/^voluntary_ctxt_switches:[[:space:]]*//p' "/proc/$1/status"
}
has_woken() {
    [ "$(wakeups "$1")" -ge "$goal" ]
}
goal=$(($(wakeups "$1") + 20))
await has_woken "$1"
END
chmod +x await-wakeups

# shellcheck disable=SC2016 # the variables are the inner shell's
{
    expect 'status' 42 "found no heap in 'sh'" \
        rrmm inject --rate 1000 -- sh -c './await-wakeups $PPID && exit 42'
    expect 'killed' 137 'killed by signal 9' rrmm inject sh -c 'kill -9 $$'
    expect 'own signal' 0 '^caught' rrmm inject sh -c 'trap "echo caught" USR2; kill -USR2 $$'
    expect 'forwarded signal' 7 'no heap' \
        rrmm inject sh -c 'trap "exit 7" TERM; kill $PPID; while :; do sleep 0.01; done'
    expect 'stays stopped until continued' 0 '^continued$' \
        rrmm inject --rate 1000 sh -c '
            (until [ -e stopping ] && ! grep -qs "^State:.[RSD]" /proc/$$/status; do sleep 0.01; done
             ./await-wakeups $PPID && echo continued >note; kill -CONT $$) &
            : >stopping; kill -STOP $$; cat note'
}
expect 'a long pause does not delay the end' 3 'no heap' rrmm inject --rate 0.0001 sh -c 'exit 3'
expect 'no faults asked for' 0 'flipped 0 bits' rrmm inject --rate 0 true
expect 'a status of its own for no flip' 123 'no heap' rrmm inject --must-flip sh -c 'exit 3'
# Each round outlasts the time between faults, and the injector has to run to pass its signal on.
# shellcheck disable=SC2016
expect 'none before its time' 123 'flipped 0 bits' \
    rrmm inject --anywhere --must-flip --rate 10000 --after 600 \
    sh -c 'for _ in $(seq 20); do sleep 0.001; kill -URG $$; done'
expect 'an abbreviation of the first release' 0 'seed 7$' rrmm inject --r 0 --s 7 --c 1 true
expect 'abbreviations that start like --address' 0 'in code' rrmm inject --an --af 600 true
for address in '' 0x -1 ' 1' 12ab 0x0x1 0x10000000000000000; do
    expect "the address '$address'" 2 "not '$address'" rrmm inject --address "$address" true
done
expect '--address with --only' 2 'does not go with' rrmm inject --address 1 --only data true
expect 'no such process' 125 'cannot trace process' rrmm inject --pid 2147483647
expect 'not found' 127 "cannot run './absent'" rrmm inject ./absent
echo input | expect 'standard input' 0 '^input$' rrmm inject cat

signal_state=$(grep -E '^Sig(Blk|Ign)' /proc/self/status | tr '\n' ' ')
injected_signal_state() {
    rrmm inject grep -E '^Sig(Blk|Ign)' /proc/self/status 2>/dev/null | tr '\n' ' '
}
expect 'signal mask and dispositions' 0 "^$signal_state\$" injected_signal_state

# If the program lived on, it would keep the pipe open.
pipe_closes() {
    # shellcheck disable=SC2016
    rrmm inject sh -c 'echo started; kill -9 $PPID; exec sleep 120' | timeout 60 cat
}
expect 'dies with the injector' 0 '^started$' pipe_closes

# The command is passed over until it becomes the program, unless it has the name of the monitor.
# Here it waits in a second rrmm inject, and every address is a bad one once it is looked at.
ln -s "$rrmm" rrmm-monitor
# shellcheck disable=SC2016
expect 'the command is no target' 0 'flipped 0 bits' sh -c \
    'exec "$0" inject --address 1 --rate 1000 "$0" inject --rate 0 ./await-wakeups $$' "$rrmm"
expect 'the monitor is a target' 125 'not mapped' \
    rrmm inject --address 1 --rate 1000 ./rrmm-monitor inject --rate 0 sleep 120
