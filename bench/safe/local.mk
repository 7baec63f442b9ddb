EXTRA_PROGRAMS += bench/safe/speed
bench_safe_speed_SOURCES = bench/safe/speed.c
bench_safe_speed_CPPFLAGS = $(AM_CPPFLAGS) -I$(top_srcdir)/bench/lib
bench_safe_speed_LDADD = liball.la

BENCH_TARGETS += bench-safe
bench-safe: bench/safe/speed$(EXEEXT)
	@$(MKDIR_P) bench-output
	@sh $(srcdir)/bench/safe/run.sh bench/safe/speed$(EXEEXT) bench-output
