#!/bin/sh
# g++: the driver, the compiler proper and the assembler make the same object file.
# test-needs: command -v g++
# shellcheck source=testsuite/rrmm.programs/common/compare.sh
. "${top_srcdir:?}/testsuite/rrmm.programs/common/compare.sh"

cat >source.cc <<'END'
#include <vector>

template <int N> struct Tree {
    std::vector<Tree<N - 1>> branches;
    unsigned long leaves() const
    {
        unsigned long sum = 0;
        for (const auto &branch : branches)
            sum += branch.leaves();
        return sum;
    }
};
template <> struct Tree<0> {
    unsigned long leaves() const { return 1; }
};
unsigned long count(Tree<2> tree) { return Tree<3>{{tree, tree}}.leaves(); }
END

workload() {
    served g++ -O1 -frandom-seed=1 -c ../source.cc
    cat source.o
}

compare 50000
