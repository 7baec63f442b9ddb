# rrmm_seal_program repairs the program and its libraries, and is safe under dlopen and dlclose.
exec sh "${top_srcdir:?}/testsuite/rrmm.seal/parts/program.sh" by-heap.c
