# shellcheck shell=sh

# await COMMAND...: polls until the command succeeds, and fails after two minutes.
await() {
    await_deadline=$(($(date +%s) + 120))
    until "$@"; do
        if [ "$(date +%s)" -ge $await_deadline ]; then
            echo "waited in vain for: $*" >&2
            return 1
        fi
        sleep 0.02
    done
}
