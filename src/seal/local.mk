libmodes_la_SOURCES += src/os/maps.c src/os/maps.h src/os/patch.c src/os/patch.h \
	src/seal/breakpoints.c src/seal/breakpoints.h src/seal/loaded.c src/seal/loaded.h \
	src/seal/region.c src/seal/region.h src/seal/segment.c src/seal/segment.h src/seal/watch.c \
	src/seal/watch.h
liball_la_SOURCES += src/os/objects.c src/os/objects.h src/seal/check.c src/seal/host.c \
	src/seal/host.h src/seal/program.c src/seal/record.c src/seal/record.h src/seal/seal.c
liball_la_SOURCES += src/seal/check.h src/seal/write.c
EXTRA_DIST += src/seal/bare.c
pkginclude_HEADERS += include/rrmm/seal.h
dist_man_MANS += man/rrmm_seal.3
