EXTRA_PROGRAMS += bench/protect/service bench/protect/batch
PHONY_TARGETS += bench-protect campaign-protect

bench_protect_service_CPPFLAGS = $(AM_CPPFLAGS) -I$(top_srcdir)/bench/lib
bench_protect_batch_CPPFLAGS = $(bench_protect_service_CPPFLAGS)

# PROTECTFLAGS=--help lists the options of either.
bench-protect: all bench/protect/service$(EXEEXT) bench/protect/batch$(EXEEXT)
	@python3 -B $(srcdir)/bench/protect/costs.py $(PROTECTFLAGS)

campaign-protect: all bench/protect/service$(EXEEXT)
	@python3 -B $(srcdir)/bench/protect/harm.py $(PROTECTFLAGS)
