libcore_la_SOURCES += src/malloc/arena/arena.c src/malloc/arena/arena.h \
	src/malloc/arena/backing.c src/malloc/arena/backing.h \
	src/malloc/arena/growth.c src/malloc/arena/growth.h src/malloc/arena/idle.c \
	src/malloc/arena/idle.h src/malloc/arena/mappings.c src/malloc/arena/mappings.h \
	src/malloc/arena/pagemap.c src/malloc/arena/pagemap.h src/malloc/arena/pages.c \
	src/malloc/arena/pages.h src/malloc/arena/prefault.c src/malloc/arena/prefault.h \
	src/malloc/arena/run.h
