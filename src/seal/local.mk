libcore_la_SOURCES += src/os/maps.c src/os/maps.h src/os/patch.c src/os/patch.h src/seal/group.c \
	src/seal/group.h src/seal/loaded.c src/seal/loaded.h src/seal/mend.c src/seal/pages.c \
	src/seal/region.c src/seal/region.h src/seal/sector.h src/seal/segment.c src/seal/segment.h \
	src/seal/watch.c src/seal/watch.h
