libcore_la_SOURCES += src/seal/group.c src/seal/group.h src/seal/mend.c src/seal/pages.c \
	src/seal/sector.h
