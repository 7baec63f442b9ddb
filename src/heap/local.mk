pkginclude_HEADERS += include/rrmm/heap.h
libcore_la_SOURCES += src/heap/alloc.c src/heap/blocks.c src/heap/blocks.h src/heap/check.c \
	src/heap/fault.c src/heap/free.c src/heap/heap.c src/heap/heap.h src/heap/host.h \
	src/heap/identify.c src/heap/internal.h src/heap/layout.h src/heap/lists.h \
	src/heap/locking.c src/heap/medium.c src/heap/medium.h src/heap/retire.c src/heap/scrub.c \
	src/heap/view.h
dist_man_MANS += man/rrmm_heap_alloc.3 man/rrmm_heap_check.3 man/rrmm_heap_create.3
