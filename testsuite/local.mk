# `make check` runs DejaGnu on testsuite/. Tests learn about the build from the environment below.

TEST_ENVIRONMENT = \
	top_srcdir='$(abs_top_srcdir)' top_builddir='$(abs_top_builddir)' \
	CC='$(CC)' CXX='$(CXX)' CFLAGS='$(CPPFLAGS) $(CFLAGS)' LDFLAGS='$(LDFLAGS)' \
	LIBS='$(NUMA_LIBS) $(LIBS)' MAKE='$(MAKE_PROGRAM)' PKG_CONFIG='$(PKG_CONFIG)' \
	ATOMIC_LIBS='$(TEST_ATOMIC_LIBS)' EMULATOR='$(EMULATOR)' host='$(host)' \
	with_arena=$(with_arena) with_lock=$(with_lock) with_ecc=$(with_ecc)

# Under another name, so that `make -n check` does not take the recipe for a recursive make.
MAKE_PROGRAM = $(MAKE)

# Each folder has a runtest of its own, so that `make -j check` runs them in parallel.
# If RUNTESTFLAGS names .exp files, other than to --ignore them, only their folders get one.
ALL_FOLDERS = $(sort $(notdir $(patsubst %/,%,$(dir $(wildcard $(srcdir)/testsuite/rrmm.*/*.exp)))))
NAMED_FOLDERS = $(strip $(foreach folder,$(ALL_FOLDERS), \
	$(if $(findstring $(folder:rrmm.%=%.exp),$(RUNTESTFLAGS)),$(folder))))
TEST_FOLDERS = $(or $(if $(findstring -ig,$(RUNTESTFLAGS)),,$(NAMED_FOLDERS)),$(ALL_FOLDERS))
TEST_RESULTS = test-output/results
FOLDER_TARGETS = $(TEST_FOLDERS:%=run-%)
PHONY_TARGETS += prepare-results $(FOLDER_TARGETS)
MERGE_RESULTS = $(AWK) -f $(srcdir)/testsuite/lib/merge-results.awk

prepare-results:
	@command -v runtest >/dev/null || { \
	  echo 'make check needs DejaGnu, and ran no test. On Debian: apt-get install dejagnu' >&2; \
	  exit 1; }
	@rm -rf rrmm.sum rrmm.log $(TEST_RESULTS)

# A failure must not keep the other folders from running, so check-local reports it.
$(FOLDER_TARGETS): run-%: prepare-results
	@$(MKDIR_P) $(TEST_RESULTS)/$*
	@$(TEST_ENVIRONMENT) DEJAGNU='$(abs_top_srcdir)/testsuite/config/site.exp' TEST_FOLDER=$* \
	  runtest --tool rrmm --srcdir '$(abs_top_srcdir)/testsuite' --outdir $(TEST_RESULTS)/$* \
	  $(RUNTESTFLAGS) >$(TEST_RESULTS)/$*/output 2>&1 || \
	  echo "runtest exited with status $$? in $*" >$(TEST_RESULTS)/$*/failed
	@test -f $(TEST_RESULTS)/$*/rrmm.sum || { cat $(TEST_RESULTS)/$*/output >&2; exit 1; }
	@$(MERGE_RESULTS) part=tests $(TEST_RESULTS)/$*/output

check-local: $(FOLDER_TARGETS)
	@$(MERGE_RESULTS) $(TEST_FOLDERS:%=$(TEST_RESULTS)/%/rrmm.log) >rrmm.log
	@$(MERGE_RESULTS) $(TEST_FOLDERS:%=$(TEST_RESULTS)/%/rrmm.sum) >rrmm.sum
	@echo && sed -n '/=== rrmm Summary ===/,$$p' rrmm.sum
	@! grep -E '^(FAIL|XPASS|UNRESOLVED|ERROR)' rrmm.sum
	@! find $(TEST_RESULTS) -name failed -exec cat {} + | grep .
	@grep -q '^PASS' rrmm.sum || { echo 'make check: no test ran' >&2; exit 1; }

# Tells scripts whether the kernel has what --protect needs.
check_PROGRAMS += testsuite/tracks-writes
testsuite_tracks_writes_SOURCES = testsuite/lib/tracks-writes.c

clean-local:
	rm -rf test-output bench-output

CLEANFILES += rrmm.log rrmm.sum

# The proofs that take too long for `make check`.

PHONY_TARGETS += check-cross check-sanitizers soak soak-protect

# Builds from a distribution, since configure refuses a source tree that is itself configured.
CROSS_PLATFORMS = musl aarch64 arm ppc cortex-m
check-cross: distdir
	rm -rf test-output/cross && $(MKDIR_P) test-output/cross
	mv $(distdir) test-output/cross/source
	MAKE='$(MAKE)' $(srcdir)/testsuite/check-cross test-output/cross/source test-output/cross \
	  $(CROSS_PLATFORMS)

# malloc's model test, with the allocator's sources compiled into it. ThreadSanitizer is slow, and
# gets only the case that has many threads.
SANITIZED_FILES = $(libcore_la_SOURCES) $(libmodes_la_SOURCES) testsuite/rrmm.malloc/model.c
check-sanitizers: config.h
	@$(MKDIR_P) test-output/sanitizers
	@set -e; for sanitizer in thread undefined; do \
	  $(CC) $(DEFAULT_INCLUDES) $(AM_CPPFLAGS) -I$(srcdir)/testsuite/lib -std=gnu11 -pthread \
	    $(tree_flags) -O1 -g -fsanitize=$$sanitizer -fno-sanitize-recover=all \
	    -o test-output/sanitizers/$$sanitizer @$(srcdir)/testsuite/rrmm.malloc/lib/kernel.flags \
	    $$(for file in $(SANITIZED_FILES); do \
	         case $$file in *.c) echo $(srcdir)/$$file ;; esac; done); \
	done
	CASE_PREFIX='undefined: ' test-output/sanitizers/undefined
	@set -e; export ONLY_CASE=many_threads TSAN_OPTIONS=halt_on_error=1; \
	for run in thread:check=0 thread:check=1 undefined:check=1; do \
	  CASE_PREFIX="$$run: " RRMM_OPTIONS=$${run#*:} test-output/sanitizers/$${run%:*}; \
	done

# Every variant of malloc's tests, then a long mixed load.
SOAK_SECONDS = 600
EXTRA_PROGRAMS += testsuite/soak
testsuite_soak_SOURCES = testsuite/rrmm.malloc/parts/soak.c
testsuite_soak_CPPFLAGS = $(AM_CPPFLAGS) -I$(srcdir)/testsuite/lib
testsuite_soak_LDADD = liball.la
soak: testsuite/soak$(EXEEXT)
	THOROUGH=1 $(MAKE) $(AM_MAKEFLAGS) check RUNTESTFLAGS=malloc.exp
	testsuite/soak $(SOAK_SECONDS)

# --protect on real programs, here and in guests. The script tells what PARTS may name.
soak-protect: all testsuite/tracks-writes$(EXEEXT)
	@$(TEST_ENVIRONMENT) $(abs_top_srcdir)/testsuite/soak-protect/run.sh $(PARTS)
