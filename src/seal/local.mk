libmodes_la_SOURCES += src/seal/breakpoints.c src/seal/breakpoints.h
liball_la_SOURCES += src/os/objects.c src/os/objects.h src/os/patch.c src/os/patch.h \
	src/seal/check.c src/seal/check.h src/seal/marker.c src/seal/marker.h \
	src/seal/host.c src/seal/host.h src/seal/program.c src/seal/record.c \
	src/seal/record.h src/seal/region.c src/seal/region.h src/seal/seal.c src/seal/segment.c \
	src/seal/segment.h src/seal/write.c
EXTRA_DIST += src/seal/bare.c
pkginclude_HEADERS += include/rrmm/seal.h
dist_man_MANS += man/rrmm_seal.3
