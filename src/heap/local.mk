pkginclude_HEADERS += include/rrmm/heap.h
libcore_la_SOURCES += src/heap/heap.h src/heap/layout.h src/heap/medium.h
