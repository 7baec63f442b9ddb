libmodes_la_SOURCES += src/ecc/bytes.h src/ecc/cpu.c src/ecc/cpu.h src/ecc/crc32c.c \
	src/ecc/crc32c.h src/ecc/flush.c src/ecc/group.c src/ecc/group.h src/ecc/group-repair.c \
	src/ecc/page.c src/ecc/page.h src/ecc/sector.h src/ecc/guard.c src/ecc/guard.h src/ecc/linear.h
liball_la_SOURCES += src/ecc/avx2.c src/ecc/avx512.c src/ecc/code.h src/ecc/columns.h \
	src/ecc/crc-correct.c src/ecc/crc.c src/ecc/crc.h src/ecc/dec.c src/ecc/secded.c src/ecc/tmr.c \
	src/ecc/sector-update.c src/ecc/vector.h src/ecc/word.h
