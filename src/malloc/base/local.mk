libcore_la_SOURCES += src/malloc/base/metadata.c src/malloc/base/metadata.h \
	src/malloc/base/drop-in.h src/malloc/base/engine.h src/malloc/base/entry.h \
	src/malloc/base/gate.c src/malloc/base/gate.h src/malloc/base/locks.h \
	src/malloc/base/fallback-heap.c src/malloc/base/fallback-heap.h src/malloc/base/size-classes.c \
	src/malloc/base/size-classes.h
libmodes_la_SOURCES += src/malloc/base/misuse.c src/malloc/base/misuse.h
