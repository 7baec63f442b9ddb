#!/bin/sh
# git: commits, a threaded repack, a check of every object, and the history as patches.
# test-needs: command -v git
# shellcheck source=testsuite/rrmm.programs/common/compare.sh
. "${top_srcdir:?}/testsuite/rrmm.programs/common/compare.sh"

realtime_size=8M
unset GIT_DIR GIT_INDEX_FILE GIT_WORK_TREE GIT_OBJECT_DIRECTORY
export HOME="$PWD" XDG_CONFIG_HOME="$PWD" GIT_CONFIG_NOSYSTEM=1

awk 'BEGIN {
    for (commit = 1; commit <= 150; commit++) {
        print "commit refs/heads/trunk\ncommitter test <test@example.org> " commit " +0000"
        print "data <<END\nstep " commit "\nEND\nM 644 inline file" commit % 7 "\ndata <<END"
        for (line = 1; line <= 300; line++)
            print line, int((commit + line * line) / 90)
        print "END"
    }
}' >history

workload() {
    served git -c init.defaultBranch=trunk init -q
    served git fast-import --quiet <../history
    served git repack -adfq --threads=2
    served git fsck --strict
    served git log -p --stat trunk
    served git blame trunk -- file3
}

compare 5000
