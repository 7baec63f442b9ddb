#!/bin/sh
# Tries --protect on real programs. `make soak-protect` calls it, with the environment of a test.
#
#     run.sh [PART...]
#
#     python, stress, java, postgres   no flips, so no repairs and the same results (harmless.sh)
#     servers                          attaching under load, as root too if the caller is root
#     guest                            on the x86-64 kernel that KERNEL names: the compiled tests of
#                                      rrmm.protect, bad RAM (retire.sh), and the first four in brief
#     aarch64                          attaching and bad RAM, on the kernel that AARCH64_KERNEL
#                                      names, with the static busybox that AARCH64_BUSYBOX names
#
# The default is all of them, but for a guest whose kernel is not named. MODULES and STRESSORS
# replace the lists of harmless.sh, and GUEST_PARTS that of a guest.
# shellcheck source=testsuite/soak-protect/common.sh
. "${top_srcdir:?}/testsuite/soak-protect/common.sh"

tests=$top_srcdir/testsuite/rrmm.protect
postgres_bin=$(printf '%s\n' /usr/lib/postgresql/*/bin | tail -n 1)
[ $# != 0 ] || set -- python stress java postgres servers ${KERNEL:+guest} ${AARCH64_KERNEL:+aarch64}

# need FILE-OR-COMMAND PACKAGE
need() {
    [ -e "$1" ] || command -v "$1" >/dev/null ||
        { echo "soak-protect: there is no $1. On Debian: apt-get install $2" >&2 && exit 1; }
}

prepare() {
    case $1 in
    python)
        python_lib=$(/usr/bin/python3 -c 'import os; print(os.path.dirname(os.__file__))')
        need "$python_lib/test/test_mmap.py" libpython3-testsuite ;;
    stress) need stress-ng stress-ng ;;
    postgres) need "$postgres_bin/pgbench" postgresql ;;
    java)
        need javac default-jdk-headless
        javac -d "$built" "$here/Churn.java" "$top_srcdir/bench/protect/servers/Service.java" ;;
    servers)
        need redis-server redis-server && need go golang-go && prepare java
        CGO_ENABLED=0 GOCACHE=$work/go-cache go build -o "$built/server" "$here/server.go" ;;
    esac
}

# compile OUTPUT ARGUMENT...
compile() {
    output=$built/$1
    shift
    $CC -std=gnu11 -O2 -pthread -include "$top_builddir/config.h" -I"$top_srcdir/include" \
        -I"$top_srcdir/src" -I"$top_srcdir/testsuite/lib" -o "$output" "$@"
}

guest() {
    libs=$top_builddir/.libs
    parts='retire constants.c harmless.c pins.c repair.c start.c attach.sh stress java postgres python'
    for group in python stress java postgres; do prepare $group; done
    for test in constants harmless pins repair start; do
        compile $test "$tests/$test.c" -L"$libs" -Wl,-rpath,"$libs" -Wl,-u,malloc -lrrmm-malloc
    done
    compile service "$tests/parts/service.c"
    compile static "$tests/parts/service.c" -static

    java=$(realpath "$(command -v java)")
    mkdir -p payload/usr/bin
    ln -s "$java" payload/usr/bin/java
    set --
    for path in "$top_srcdir/testsuite" "$built" "$rrmm" "$top_builddir/testsuite/tracks-writes" \
        "$libs"/librrmm-malloc.so* /usr/bin/setpriv /usr/bin/python3 "$python_lib" \
        "$(command -v stress-ng)" "${java%/bin/java}" /etc/java-* "${postgres_bin%/bin}" \
        /usr/share/postgresql /usr/share/zoneinfo; do
        set -- "$@" -i "$path"
    done
    "$top_srcdir/testsuite/guest/run.sh" -m 4096 -t 3600 "$@" -e top_srcdir="$top_srcdir" \
        -e top_builddir="$top_builddir" -e built="$built" -e host="${host:?}" \
        -e postgres_bin="$postgres_bin" -e parts="${GUEST_PARTS:-$parts}" payload "$here/guest.sh"
}

run() {
    prepare "$1"
    case $1 in
    python | stress | java | postgres) sh "$here/harmless.sh" "$1" ;;
    servers)
        mkdir -m 777 ordinary
        (cd ordinary && $ordinary sh "$here/servers.sh")
        [ "$(id -u)" != 0 ] || { echo '== servers, as root' && sh "$here/servers.sh"; } ;;
    guest) guest ;;
    aarch64) sh "$here/aarch64.sh" ;;
    *) echo "soak-protect: there is no part '$1'" >&2 && exit 2 ;;
    esac
}

# Outside the build tree, since an ordinary user must reach it and a socket's path is short.
umask 022
work=$(mktemp -d)
export built="$work/built" postgres_bin
chmod 755 "$work"
mkdir "$built"
trap 'echo "soak-protect: the files are in $work"' EXIT
for part; do
    echo "== $part"
    mkdir "$work/$part"
    set +e
    (set -e && cd "$work/$part" && run "$part") </dev/null
    status=$?
    [ $status = 0 ] || echo "FAIL: $part (status $status)"
done 2>&1 | tee "$work/results"

for verdict in PASS UNSUPPORTED FAIL; do
    echo "$verdict: $(grep -c "^$verdict: " "$work/results") cases"
done
! grep '^FAIL: ' "$work/results" || exit 1
trap - EXIT
rm -rf "$work"
