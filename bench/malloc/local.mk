EXTRA_PROGRAMS += bench/malloc/measure bench/malloc/workload
BENCH_TARGETS += bench-malloc

bench_malloc_measure_SOURCES = bench/malloc/measure.c
bench_malloc_measure_CPPFLAGS = $(AM_CPPFLAGS) -I$(top_srcdir)/bench/lib

bench_malloc_workload_SOURCES = bench/malloc/workload.c bench/malloc/workload.h \
	bench/malloc/patterns.c bench/malloc/pauses.c bench/malloc/sweep.c bench/malloc/threads.c
bench_malloc_workload_CPPFLAGS = $(bench_malloc_measure_CPPFLAGS)
bench_malloc_workload_LDADD = -lm

# make bench-malloc BENCHFLAGS=--help lists the options.
bench-malloc: all bench/malloc/measure$(EXEEXT) bench/malloc/workload$(EXEEXT)
	@command -v python3 >/dev/null || { echo 'make $@ needs python3' >&2; exit 1; }
	@python3 -B $(srcdir)/bench/malloc/run.py $(BENCHFLAGS)
	@set -- $(BENCHFLAGS); test $$# != 0 || $(MAKE) $(AM_MAKEFLAGS) -s bench-protect

PHONY_TARGETS += bench-smallest-heap
bench-smallest-heap: all bench/malloc/measure$(EXEEXT)
	@python3 -B $(srcdir)/bench/malloc/smallest.py $(BENCHFLAGS)
