BENCH_TARGETS += bench-heap
HEAP_BENCHES = bench/heap/instructions$(EXEEXT) bench/heap/latency$(EXEEXT) \
	bench/heap/malloc-instructions$(EXEEXT) bench/heap/packing$(EXEEXT)
EXTRA_PROGRAMS += bench/heap/instructions bench/heap/latency bench/heap/malloc-instructions \
	bench/heap/packing
HEAP_BENCH_CPPFLAGS = $(AM_CPPFLAGS) -I$(top_srcdir)/bench/lib

bench_heap_instructions_SOURCES = bench/heap/instructions.c bench/heap/steps.h bench/heap/worst.h
bench_heap_instructions_CPPFLAGS = $(HEAP_BENCH_CPPFLAGS)
bench_heap_instructions_LDADD = librrmm.la

bench_heap_latency_SOURCES = bench/heap/latency.c
bench_heap_latency_CPPFLAGS = $(HEAP_BENCH_CPPFLAGS)
bench_heap_latency_LDADD = librrmm.la

bench_heap_malloc_instructions_SOURCES = bench/heap/malloc-instructions.c bench/heap/steps.h
bench_heap_malloc_instructions_CPPFLAGS = $(HEAP_BENCH_CPPFLAGS)
bench_heap_malloc_instructions_LDFLAGS = $(AM_LDFLAGS) -Wl,-z,now
bench_heap_malloc_instructions_LDADD = librrmm.la

bench_heap_packing_SOURCES = bench/heap/packing.c bench/heap/yardstick.h
bench_heap_packing_CPPFLAGS = $(HEAP_BENCH_CPPFLAGS)
bench_heap_packing_LDADD = librrmm.la

bench-heap: $(HEAP_BENCHES)
	@$(MKDIR_P) bench-output
	@bench/heap/instructions && echo
	@for pi in 0 1; do \
	  RRMM_OPTIONS=realtime=6M,pi=$$pi bench/heap/malloc-instructions && echo || exit; done
	@bench/heap/packing && echo
	@bench/heap/latency bench-output/heap-latency.txt && echo
	@if command -v gnuplot >/dev/null; then \
	  gnuplot -c $(srcdir)/bench/heap/latency.gp bench-output/heap-latency.txt \
	    bench-output/heap-latency.svg && echo 'The plot is bench-output/heap-latency.svg.'; \
	else echo 'There is no plot: install gnuplot for one.'; fi
