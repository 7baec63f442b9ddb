libcore_la_SOURCES += src/malloc/thread/bins.c src/malloc/thread/bins.h \
	src/malloc/thread/fast-paths.h src/malloc/thread/marks.h \
	src/malloc/thread/owner.h src/malloc/thread/purge.c \
	src/malloc/thread/purge.h src/malloc/thread/spans.c src/malloc/thread/spans.h \
	src/malloc/thread/threads.c src/malloc/thread/threads.h
