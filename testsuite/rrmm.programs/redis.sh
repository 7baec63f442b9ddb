#!/bin/sh
# Redis on loopback: every kind of value, a snapshot by fork, freeing in the background, a reload.
# test-needs: command -v redis-server && command -v redis-cli && command -v perl
# shellcheck source=testsuite/rrmm.programs/common/compare.sh
. "${top_srcdir:?}/testsuite/rrmm.programs/common/compare.sh"

awk 'BEGIN {
    for (i = 0; i < 3000; i++) {
        print "SET key:" i, sprintf("%0" (i % 200 + 1) "d", i)
        print "RPUSH list:" i % 10, i "\nHSET hash:" i % 7, "field" i, i * i
        print "ZADD ranks", i * 7919 % 1009, "member" i "\nAPPEND log line" i
        if (i % 3 == 0)
            print "UNLINK key:" i / 3
    }
}' >commands

free_port() {
    perl -MIO::Socket::INET \
        -e 'print IO::Socket::INET->new(LocalAddr => "127.0.0.1", Listen => 1)->sockport'
}

ask() {
    redis-cli -h 127.0.0.1 -p "$port" "$@"
}

is_listening() {
    grep -qs 'Ready to accept' server.log
}

is_saved() {
    ask INFO persistence | grep -q rdb_bgsave_in_progress:0
}

workload() {
    port=$(free_port)
    served redis-server --bind 127.0.0.1 --port "$port" --save '' --hz 100 --logfile server.log \
        --pidfile server.pid --enable-debug-command local &
    server=$!
    trap '[ ! -f server.pid ] || kill -9 "$(cat server.pid)"' EXIT
    # No command goes out before our own server has the port.
    await is_listening
    ask --pipe <../commands
    ask DEBUG DIGEST
    ask BGSAVE
    await is_saved
    ask FLUSHALL ASYNC
    ask DEBUG RELOAD NOSAVE
    ask DEBUG DIGEST
    ask DBSIZE
    ask ZRANGE ranks 0 -1 WITHSCORES
    ask SHUTDOWN NOSAVE
    wait $server
}

compare 20000
