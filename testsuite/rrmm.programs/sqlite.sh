#!/bin/sh
# SQLite: a table with indexes, joins, sorting, updates and a vacuum, in memory.
# test-needs: command -v sqlite3
# shellcheck source=testsuite/rrmm.programs/common/compare.sh
. "${top_srcdir:?}/testsuite/rrmm.programs/common/compare.sh"

realtime_size=8M

is_table_covered() {
    [ -s built ] || return
    covered=$("$top_builddir/rrmm" status --json "$(cat pid)" 2>/dev/null |
        sed -n 's/.*"resting_bytes":\([0-9]*\).*/\1/p')
    [ "${covered:-0}" -ge $((1 << 20)) ]
}

statements() {
    cat <<'END'
CREATE TABLE t(id INTEGER PRIMARY KEY, kind INTEGER, name TEXT);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 8000)
INSERT INTO t SELECT i, i * 7919 % 101, printf('%x-%.*c', i * 2654435761, i % 90, 'z') FROM n;
CREATE INDEX by_name ON t(name);
.once built
SELECT count(*) FROM t;
END
    # The work takes less time than the monitor needs to start.
    [ "$mode" != protect ] || await is_table_covered
    cat <<'END'
UPDATE t SET name = name || name WHERE id % 5 = 0;
DELETE FROM t WHERE id % 3 = 0;
VACUUM;
SELECT kind, count(*), length(group_concat(name)), max(name) FROM t GROUP BY kind;
SELECT a.id, upper(b.name) FROM t a JOIN t b ON b.id = a.kind * 13 ORDER BY 2, 1;
PRAGMA integrity_check;
END
}

workload() {
    statements | served sh -c 'echo $$ >pid && exec sqlite3 -init /dev/null -batch -bail'
}

compare 10000
