# The proofs that take too long for `make check`.

PHONY_TARGETS += check-cross check-sanitizers soak

# Builds from a distribution, since configure refuses a source tree that is itself configured.
CROSS_PLATFORMS = musl aarch64 arm
check-cross: distdir
	rm -rf test-output/cross && $(MKDIR_P) test-output/cross
	mv $(distdir) test-output/cross/source
	MAKE='$(MAKE)' $(srcdir)/testsuite/check-cross test-output/cross/source test-output/cross \
	  $(CROSS_PLATFORMS)

# malloc's model test, with the allocator's sources compiled into it. ThreadSanitizer is slow, and
# gets only the case that has many threads.
SANITIZED_FILES = $(libcore_la_SOURCES) testsuite/rrmm.malloc/model.c
check-sanitizers: config.h
	@$(MKDIR_P) test-output/sanitizers
	@set -e; for sanitizer in thread undefined; do \
	  $(CC) $(DEFAULT_INCLUDES) $(AM_CPPFLAGS) -I$(srcdir)/testsuite/lib -std=gnu11 -pthread \
	    -O1 -g -fsanitize=$$sanitizer -fno-sanitize-recover=all \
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
testsuite_soak_LDADD = libcore.la
soak: testsuite/soak$(EXEEXT)
	THOROUGH=1 $(MAKE) $(AM_MAKEFLAGS) check RUNTESTFLAGS=malloc.exp
	testsuite/soak $(SOAK_SECONDS)
