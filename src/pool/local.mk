pkginclude_HEADERS += include/rrmm/pool.h
dist_man_MANS += man/rrmm_palloc.3 man/rrmm_pool_cleanup_register.3 man/rrmm_pool_create.3 \
	man/rrmm_pool_stats.3 man/rrmm_pool_tag.3
liball_la_SOURCES += src/os/numa.c src/os/numa.h src/os/numa-layout.c \
	src/os/numa-mask.h src/pool/alloc.c src/pool/block.h src/pool/cleanup.c src/pool/per-cpu.c \
	src/pool/bump.c src/pool/bump.h src/pool/placement.c src/pool/pool.c src/pool/pool.h \
	src/pool/properties.c src/pool/region.c src/pool/region.h src/pool/string.c \
	src/pool/subpools.c src/pool/subpools.h src/pool/userdata.c src/pool/annotate.h

check-numa: liball.la
	@$(TEST_ENVIRONMENT) KERNEL='$(KERNEL)' $(SHELL) '$(abs_top_srcdir)/testsuite/rrmm.pool/guest/run.sh'

PHONY_TARGETS += check-numa
