pkginclude_HEADERS += include/rrmm/heap.h
libmodes_la_SOURCES += src/heap/alloc.c src/heap/attach.c src/heap/blocks.c src/heap/blocks.h \
	src/heap/check.c src/heap/erase.c src/heap/fault.c src/heap/free.c src/heap/heap.c \
	src/heap/heap.h src/heap/host.h src/heap/identify.c src/heap/internal.h src/heap/layout.h \
	src/heap/lists.h src/heap/locking.c src/heap/medium.c src/heap/medium.h src/heap/rebuild.c \
	src/heap/retire.c src/heap/scrub-block.c src/heap/scrub-control.c src/heap/scrub-header.c \
	src/heap/scrub-recount.c src/heap/scrub.c src/heap/scrub.h src/heap/stats.c \
	src/heap/view.h src/heap/words.c
libmodes_la_SOURCES += src/heap/batch.c src/heap/batch.h
liball_la_SOURCES += src/heap/walk.c src/heap/walk.h
dist_man_MANS += man/rrmm_heap_alloc.3 man/rrmm_heap_attach.3 \
	man/rrmm_heap_check.3 man/rrmm_heap_create.3
