# Merges DejaGnu's .sum or .log files, FOLDER/rrmm.sum and so on, into what a single run would
# write: the first one's preamble, the tests of each, and one summary with the totals.
# With part=tests it prints the tests alone.

FNR == 1 {
    section = "preamble"
    depth = split(FILENAME, path, "/")
    folder = path[depth - 1]
}
section == "preamble" && /^(Running .*\.exp \.\.\.$|ERROR: )/ { section = "tests" }
/^\t\t=== rrmm Summary ===$/ { section = "summary" }

# Each run announces the other folders too, though it passes over their tests.
/^(Running|testcase) .*\.exp / && index($0, "/" folder "/") == 0 { next }

section == "preamble" && FNR == NR && part != "tests"

# Blank lines are held back, to drop the one before each summary.
section == "tests" && $0 == "" { blanks = blanks "\n" }
section == "tests" && $0 != "" {
    print blanks $0
    blanks = ""
}

section == "summary" { blanks = "" }
section == "summary" && /^# of / {
    label = $0
    sub(/[0-9]+$/, "", label)
    if (!(label in totals))
        labels[++count] = label
    totals[label] += $NF
}

END {
    if (part == "tests")
        exit
    print "\n\t\t=== rrmm Summary ===\n"
    for (i = 1; i <= count; i++)
        print labels[i] totals[labels[i]]
}
