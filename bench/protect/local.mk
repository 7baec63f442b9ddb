PROTECT_BENCH = bench/protect/load/load$(EXEEXT) bench/protect/servers/service$(EXEEXT) \
	bench/protect/memory$(EXEEXT)
EXTRA_PROGRAMS += bench/protect/load/load bench/protect/servers/service bench/protect/memory \
	bench/protect/guest/frames
PHONY_TARGETS += bench-protect campaign-protect campaign-physical

bench_protect_memory_CPPFLAGS = $(AM_CPPFLAGS) -I$(top_srcdir)/bench/lib
bench_protect_servers_service_CPPFLAGS = $(bench_protect_memory_CPPFLAGS)
bench_protect_guest_frames_CPPFLAGS = $(bench_protect_memory_CPPFLAGS)

bench_protect_load_load_SOURCES = bench/protect/load/load.c \
	bench/protect/load/protocol.c bench/protect/load/protocol.h
bench_protect_load_load_CPPFLAGS = $(bench_protect_memory_CPPFLAGS)
bench_protect_load_load_LDADD = -lm

# PROTECTFLAGS=--help lists the options of each.
bench-protect: all $(PROTECT_BENCH)
	@python3 -B $(srcdir)/bench/protect/costs.py $(PROTECTFLAGS)

campaign-protect: all $(PROTECT_BENCH)
	@python3 -B $(srcdir)/bench/protect/harm.py $(PROTECTFLAGS)

campaign-physical: all $(PROTECT_BENCH) bench/protect/guest/frames$(EXEEXT)
	@KERNEL='$(KERNEL)' python3 -B $(srcdir)/bench/protect/physical.py $(PROTECTFLAGS)
