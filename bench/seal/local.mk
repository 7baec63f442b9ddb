EXTRA_PROGRAMS += bench/seal/speed
bench_seal_speed_SOURCES = bench/seal/speed.c
bench_seal_speed_CPPFLAGS = $(AM_CPPFLAGS) -I$(top_srcdir)/bench/lib
bench_seal_speed_LDADD = liball.la

BENCH_TARGETS += bench-seal
bench-seal: bench/seal/speed$(EXEEXT)
	@$(MKDIR_P) bench-output
	@bench/seal/speed$(EXEEXT) >bench-output/seal.md && cat bench-output/seal.md
