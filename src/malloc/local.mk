pkginclude_HEADERS += include/rrmm/malloc.h include/rrmm/override.h
libcore_la_SOURCES += src/malloc/options.c src/malloc/options.h
