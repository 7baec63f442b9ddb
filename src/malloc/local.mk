pkginclude_HEADERS += include/rrmm/malloc.h include/rrmm/override.h
dist_man_MANS += man/rrmm_malloc.3 man/rrmm_stats.3 man/rrmm-malloc.7
libcore_la_SOURCES += src/malloc/calls.c src/malloc/local-names.h \
	src/malloc/process.c src/malloc/process.h \
	src/malloc/tiers.c
libmodes_la_SOURCES += src/malloc/options.c src/malloc/options.h src/malloc/stats-calls.c

include src/malloc/base/local.mk
include src/malloc/arena/local.mk
include src/malloc/thread/local.mk
include src/malloc/report/local.mk
include src/malloc/modes/local.mk
