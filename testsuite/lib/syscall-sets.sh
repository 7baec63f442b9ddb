# shellcheck shell=sh

# members SET: the system calls in one of systemd's sets, such as @system-service, one to a line.
members() {
    for name in $(systemd-analyze syscall-filter "$1" | sed '1d; /#/d'); do
        case $name in
        @*) members "$name" ;;
        *) echo "$name" ;;
        esac
    done
}
