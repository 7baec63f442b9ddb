#!/bin/sh
# What a guest runs: the trials and tests that $parts names, each in an empty directory.
mkdir -m 777 /tmp/trials && cd /tmp/trials || exit
uname -srm
"${top_builddir:?}/testsuite/tracks-writes" || exit

# The guest has no compiler, so the tests' programs are copied from those that the host has built.
cat >cc <<'END'
#!/bin/sh
[ "$1" != -print-file-name=libc.a ] || exec echo /libc.a
while [ "$1" != -o ]; do shift; done
exec cp "$built/$2" "$2"
END
chmod +x cc
export CC="$PWD/cc" SHORT=1

for part in ${parts:?}; do
    mkdir -m 777 "$part" && cd "$part" || exit
    echo "== $part"
    case $part in
    *.c) "${built:?}/${part%.c}" ;;
    *.sh) sh "${top_srcdir:?}/testsuite/rrmm.protect/$part" ;;
    retire) sh "$top_srcdir/testsuite/soak-protect/retire.sh" ;;
    *) sh "$top_srcdir/testsuite/soak-protect/harmless.sh" "$part" ;;
    esac </dev/null || echo "FAIL: $part (status $?)"
    cd ..
done
