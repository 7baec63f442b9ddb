libmodes_la_SOURCES += src/malloc/report/invariants.c src/malloc/report/invariants.h \
	src/malloc/report/statistics.c src/malloc/report/statistics.h
