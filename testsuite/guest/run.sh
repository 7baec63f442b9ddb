#!/bin/sh
# Runs a script as root in an x86-64 qemu guest that has no network and no disk.
#
#     KERNEL=IMAGE run.sh [OPTION...] PAYLOAD SCRIPT [QEMU-OPTION...]
#
#     -e NAME=WORD   a variable for the script
#     -i PATH        a file or directory to copy to the same place in the guest, with the shared
#                    libraries that its programs need
#     -l FILE        keeps the kernel's messages, whose end is otherwise shown only on a failure
#     -m MIB         memory, of which files may take half; default: 1024
#     -t SECONDS     the time limit; default: 900
#
# The directory PAYLOAD is laid over the guest's root, which is a tmpfs with busybox, /proc, /sys,
# /dev, /tmp and the users root and nobody. SCRIPT runs there under busybox's sh. Its output and
# errors come to standard output, and once it has printed something it can read standard input.
# The exit status is the script's, or 125 if the guest did not get to the script's end.
#
# ACCEL=kvm or ACCEL=tcg overrides the choice between KVM and software emulation.
set -eu
here=$(dirname "$0")

die() {
    echo "$0: $*" >&2
    exit 125
}

explain_kernel() {
    cat >&2 <<'END'
On Debian, this gives one without installing it:
    apt-cache search '^linux-image-.*-cloud-amd64-unsigned'
    apt-get download PACKAGE && dpkg-deb -x PACKAGE_*.deb kernel
    export KERNEL=$(realpath kernel/boot/vmlinuz-*)
END
}

check_host() {
    for tool in qemu-system-x86_64 busybox cpio; do
        command -v $tool >/dev/null ||
            die "no $tool. On Debian: apt-get install qemu-system-x86 busybox-static cpio"
    done
    ! ldd "$(command -v busybox)" >/dev/null 2>&1 || die 'busybox must be static (busybox-static)'
    if [ ! -f "${KERNEL-}" ] || [ ! -r "$KERNEL" ]; then
        echo "$0: KERNEL must name a readable x86-64 kernel image, and is '${KERNEL-}'." >&2
        explain_kernel
        exit 125
    fi
}

# Some virtual machines have a /dev/kvm without the processor's support, and it cannot boot Linux.
accelerator() {
    if [ -r /dev/kvm ] && [ -w /dev/kvm ] && grep -qwE 'vmx|svm' /proc/cpuinfo; then
        echo kvm
    else
        echo tcg
    fi
}

include() {
    [ -e "$1" ] || die "there is no $1"
    path=$(realpath -s "$1")
    mkdir -p "$root$(dirname "$path")"
    cp -RHTp "$path" "$root$path"
    find -H "$path" -type f \( -perm -u+x -o -name '*.so*' \) -exec ldd {} + 2>/dev/null |
        sed -n 's|^\t\(.* => \)\{0,1\}\(/.*\) (0x.*|\2|p' | sort -u |
        while read -r library; do
            [ -e "$root$library" ] || install -D "$library" "$root$library"
        done
}

umask 022
work=$(mktemp -d)
root=$work/root log=$work/log memory=1024 seconds=900 qemu=
trap '[ -z "$qemu" ] || { kill "$qemu"; wait; }; chmod -R u+w "$work"; rm -rf "$work"' EXIT
trap 'exit 125' HUP INT TERM
mkdir "$root" "$root/bin" "$root/dev" "$root/etc" "$root/proc" "$root/sys" "$root/tmp"
: >"$root/etc/environment"

check_host
while getopts e:i:l:m:t: option; do
    case $option in
    e) printf '%s\n' "$OPTARG" >>"$root/etc/environment" ;;
    i) include "$OPTARG" ;;
    l) log=$OPTARG ;;
    m) memory=$OPTARG ;;
    t) seconds=$OPTARG ;;
    *) die 'its first comment lists the options' ;;
    esac
done
shift $((OPTIND - 1))
if [ $# -lt 2 ] || [ ! -d "$1" ] || [ ! -f "$2" ]; then
    die 'it needs a directory and a script; see its first comment'
fi

install "$(command -v busybox)" "$root/bin/busybox"
install "$here/init" "$root/init"
install "$2" "$root/script"
cp -RT "$1" "$root"
(cd "$root" && find . | cpio --quiet -o -H newc -R 0:0) >"$work/initrd"
shift 2

# In the background, so that a signal is handled at once.
: >"$log"
exec 3<&0
timeout --foreground "$seconds" qemu-system-x86_64 -nodefaults -nic none -display none -no-reboot \
    -accel "${ACCEL:-$(accelerator)}" -cpu max -m "${memory}M" -serial "file:$log" -serial stdio \
    -kernel "$KERNEL" -initrd "$work/initrd" -append 'console=ttyS0 quiet panic=-1' "$@" <&3 &
qemu=$!
ended=0
wait $qemu || ended=$?
qemu=

status=$(sed -n 's/.*exit status of the script: \([0-9]*\).*/\1/p' "$log")
[ -z "$status" ] || exit "$status"
tail -n 40 "$log" >&2
[ $ended != 124 ] || die "the guest took more than $seconds s"
die 'the guest stopped before the end of the script'
