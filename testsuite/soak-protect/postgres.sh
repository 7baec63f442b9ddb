#!/bin/sh
# Runs pgbench for so many seconds on a new database, then checks its balances, indexes and pages.
set -eu
PATH=${postgres_bin:?}:$PATH PGHOST=$PWD PGDATA=$PWD/data PGDATABASE=postgres
export PGHOST PGDATA PGDATABASE

initdb --no-sync --data-checksums --auth=trust
pg_ctl start -w -t 300 -o "-c listen_addresses= -c fsync=off -c shared_buffers=16MB -k $PWD"
trap 'pg_ctl stop -m immediate' EXIT
pgbench --initialize --quiet
pgbench --client=4 --time="$1"
psql -Atc 'select count(*) > 0 and sum(delta) = all (values
    ((select sum(abalance) from pgbench_accounts)), ((select sum(tbalance) from pgbench_tellers)),
    ((select sum(bbalance) from pgbench_branches))) from pgbench_history' | grep -x t
pg_amcheck --install-missing --heapallindexed --schema=public
pg_ctl stop -t 300
trap - EXIT
pg_checksums --check
