pkginclude_HEADERS += include/rrmm/pool.h
liball_la_SOURCES += src/os/alone.h src/os/numa.c src/os/numa.h src/os/numa-layout.c \
	src/os/numa-mask.h src/pool/alloc.c src/pool/block.h src/pool/cleanup.c src/pool/cores.c \
	src/pool/lane.c src/pool/lane.h src/pool/place.c src/pool/pool.c src/pool/pool.h \
	src/pool/properties.c src/pool/region.c src/pool/region.h src/pool/string.c \
	src/pool/userdata.c src/pool/watch.h

check-numa: liball.la
	@$(TEST_ENVIRONMENT) KERNEL='$(KERNEL)' $(SHELL) '$(abs_top_srcdir)/testsuite/rrmm.pool/guest/run.sh'

PHONY_TARGETS += check-numa
