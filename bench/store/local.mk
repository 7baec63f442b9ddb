BENCH_TARGETS += bench-store

if HAVE_STORE_PEERS
EXTRA_PROGRAMS += bench/store/compare
bench_store_compare_SOURCES = bench/store/compare.c bench/store/engines.c bench/store/engines.h
bench_store_compare_CPPFLAGS = $(AM_CPPFLAGS) -I$(top_srcdir)/bench/lib
bench_store_compare_LDADD = librrmm.la -lpmemobj -llmdb -ldl

# STORE_DIR names a directory on the file system to measure, and STORE_BASELINE another
# build's librrmm.so to compare with.
STORE_DIR = bench-output
bench-store: bench/store/compare$(EXEEXT)
	@$(MKDIR_P) '$(STORE_DIR)'
	@bench/store/compare$(EXEEXT) '$(STORE_DIR)' $(STORE_BASELINE)
else
bench-store:
	@echo 'bench-store needs libpmemobj-dev and liblmdb-dev; install them and configure again' >&2
	@exit 1
endif
