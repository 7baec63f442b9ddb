#!/bin/sh
# bootstrap names, installs and builds, on a mock system whose commands only log their calls.
# shellcheck source=testsuite/rrmm.cli/common/expect.sh
. "${top_srcdir:?}/testsuite/rrmm.cli/common/expect.sh"

# system UID COMMAND...: a fresh tree, and a PATH with only these commands and a few real ones.
system() {
    rm -rf tree bin log
    mkdir tree bin
    cp "$top_srcdir/bootstrap" tree
    for tool in cat cp dirname env mkdir nproc; do
        ln -s "$(command -v $tool)" bin
    done
    printf '#!/bin/sh\necho %s\n' "$1" >bin/id
    chmod +x bin/id
    shift
    for tool; do
        cp mock "bin/$tool"
    done
}

cat >mock <<END
#!/bin/sh
echo "\${0##*/} \$*" >>'$PWD/log'
case "\${0##*/} \$1" in
'autoreconf '*) cp "\$0" configure ;;
'sudo '*) exec "\$@" ;;
'apt-get install') for tool in \$INSTALLS; do cp "\$0" '$PWD/bin/'\$tool; done ;;
"make \$FAILS") exit 3 ;;
esac
END
chmod +x mock

# Prints what bootstrap says, and then the calls that it made on one line.
bootstrap() {
    result=0
    PATH=$PWD/bin CC=cc /bin/sh tree/bootstrap "$@" || result=$?
    [ ! -f log ] || grep -v '^cc ' log | tr '\n' ';'
    return $result
}

most='autoreconf automake cc make perl'
export INSTALLS=libtoolize FAILS=nothing
# shellcheck disable=SC2086 # the list is meant to split
{
    system 0 $most libtoolize apt-get
    expect 'alone, only makes configure' 0 '^autoreconf --install;$' bootstrap
    system 0 $most apt-get
    expect 'alone, installs nothing' 1 'missing packages: libtool$' bootstrap
    expect 'unknown command' 2 "unknown command 'x'" bootstrap x

    system 0 $most libtoolize apt-get
    expect 'nothing missing' 0 \
        '^autoreconf --install;configure --with-ecc=tmr;make -j[0-9]*;make -s demo -j[0-9]*;$' \
        bootstrap demo --with-ecc=tmr
    system 0 $most apt-get
    expect 'as root' 0 '^apt-get update[^;]*;apt-get install[^;]* libtool;.*make -s demo' \
        bootstrap demo
    system 1000 $most apt-get sudo
    expect 'by sudo' 0 'sudo [^;]*apt-get install[^;]* libtool;.*make -s demo' bootstrap demo
    system 1000 $most apt-get
    expect 'without sudo' 1 'as root, run: apt-get install libtool$' bootstrap demo
    system 0 $most
    expect 'without apt' 1 'missing packages: libtool$' bootstrap demo

    system 0 $most runtest apt-get
    expect 'needed packages go first, alone' 0 'apt-get install[^;]*recommends libtool;.* sqlite3' \
        bootstrap check
    system 1000 $most libtoolize
    expect 'check needs DejaGnu' 1 'cannot go on without: dejagnu$' bootstrap check
    system 1000 $most libtoolize runtest
    expect 'check goes on without the rest' 0 'UNSUPPORTED without:.* sqlite3' bootstrap check
    FAILS=-s
    expect 'a failed check fails' 3 'make -s check -j[0-9]*;$' bootstrap check

    system 0 $most libtoolize
    FAILS=nothing
    : >tree/config.status
    expect 'a configured tree' 0 '^autoreconf --install;make -j' bootstrap demo
}
