pkginclude_HEADERS += include/rrmm/malloc.h include/rrmm/override.h
libcore_la_SOURCES += \
	src/malloc/api.c src/malloc/arena.c src/malloc/arena.h src/malloc/cache.c \
	src/malloc/cache.h src/malloc/census.c src/malloc/census.h src/malloc/checking.c \
	src/malloc/checking.h src/malloc/classes.c src/malloc/classes.h src/malloc/engine.h \
	src/malloc/fast.h src/malloc/fault.c src/malloc/fault.h src/malloc/forward.c \
	src/malloc/forward.h src/malloc/growth.c src/malloc/growth.h src/malloc/hollow.c \
	src/malloc/hollow.h src/malloc/huge.c src/malloc/huge.h src/malloc/idle.c \
	src/malloc/idle.h src/malloc/ledger.c src/malloc/ledger.h src/malloc/meta.c \
	src/malloc/meta.h src/malloc/options.c src/malloc/options.h src/malloc/owner.h \
	src/malloc/pagemap.c src/malloc/pagemap.h src/malloc/pages.c src/malloc/pages.h \
	src/malloc/prefault.c src/malloc/prefault.h src/malloc/process.c src/malloc/process.h \
	src/malloc/realtime.c src/malloc/realtime.h src/malloc/report.c src/malloc/run.h \
	src/malloc/self.h src/malloc/spans.c src/malloc/spans.h src/malloc/threads.c \
	src/malloc/threads.h src/malloc/tiers.c src/malloc/verify.c src/malloc/verify.h
