# `make check` runs DejaGnu on testsuite/. Tests learn about the build from the environment below.

TEST_ENVIRONMENT = \
	top_srcdir='$(abs_top_srcdir)' top_builddir='$(abs_top_builddir)' \
	CC='$(CC)' CXX='$(CXX)' CFLAGS='$(CPPFLAGS) $(CFLAGS)' LDFLAGS='$(LDFLAGS)' \
	LIBS='$(NUMA_LIBS) $(LIBS)' MAKE='$(MAKE_PROGRAM)' PKG_CONFIG='$(PKG_CONFIG)' \
	EMULATOR='$(EMULATOR)' host='$(host)' \
	with_arena=$(with_arena) with_lock=$(with_lock) with_ecc=$(with_ecc)

# Under another name, so that `make -n check` does not take the recipe for a recursive make.
MAKE_PROGRAM = $(MAKE)

check-local:
	@command -v runtest >/dev/null || { \
	  echo 'make check needs DejaGnu, and ran no test. On Debian: apt-get install dejagnu' >&2; \
	  exit 1; }
	@rm -f rrmm.sum
	@$(TEST_ENVIRONMENT) DEJAGNU='$(abs_top_srcdir)/testsuite/config/site.exp' \
	  runtest --tool rrmm --srcdir '$(abs_top_srcdir)/testsuite' $(RUNTESTFLAGS)
	@grep -q '^PASS' rrmm.sum || { echo 'make check: no test ran' >&2; exit 1; }
	@! grep -E '^(FAIL|XPASS|UNRESOLVED|ERROR)' rrmm.sum

clean-local:
	rm -rf test-output bench-output

CLEANFILES += rrmm.log rrmm.sum
