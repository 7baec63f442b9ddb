libcore_la_SOURCES += src/os/lock.c src/os/lock.h src/os/resident.c src/os/resident.h
