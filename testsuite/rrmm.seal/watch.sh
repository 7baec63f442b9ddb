# The keeper's watch repairs the program and its libraries, and is safe under dlopen and dlclose.
if [ -n "${EMULATOR:-}" ]; then
    echo 'an emulator does not show the flags of mappings'
    exit 77
fi
exec sh "${top_srcdir:?}/testsuite/rrmm.seal/parts/program.sh" by-watch.c
