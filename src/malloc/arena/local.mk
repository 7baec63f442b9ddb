libcore_la_SOURCES += src/malloc/arena/addresses.c src/malloc/arena/addresses.h \
	src/malloc/arena/arena.c src/malloc/arena/arena.h src/malloc/arena/backing.c \
	src/malloc/arena/backing.h src/malloc/arena/mappings.c src/malloc/arena/mappings.h \
	src/malloc/arena/pagemap.c src/malloc/arena/pagemap.h src/malloc/arena/pages.c \
	src/malloc/arena/pages.h src/malloc/arena/residency.c src/malloc/arena/residency.h \
	src/malloc/arena/source.c src/malloc/arena/source.h \
	src/malloc/arena/run.h src/malloc/arena/tuning.h
