BENCH_TARGETS += bench-pool

if HAVE_APR
if HAVE_TALLOC
EXTRA_PROGRAMS += bench/pool/pools
bench_pool_pools_SOURCES = bench/pool/pools.c
bench_pool_pools_CPPFLAGS = $(AM_CPPFLAGS) -I$(top_srcdir)/bench/lib $(APR_CFLAGS) $(TALLOC_CFLAGS)
# The shared library, as the peers are shared too.
bench_pool_pools_LDADD = librrmm.la $(APR_LIBS) $(TALLOC_LIBS)
POOL_BENCH = bench/pool/pools$(EXEEXT)
endif
endif

bench-pool: $(POOL_BENCH)
	@test -n '$(POOL_BENCH)' || { \
	  echo 'make bench-pool needs APR and talloc (on Debian: libapr1-dev libtalloc-dev);' \
	    'install them and run configure again' >&2; exit 1; }
	@./$(POOL_BENCH)
