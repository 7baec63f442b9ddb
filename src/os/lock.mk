libcore_la_SOURCES += src/os/lock.c src/os/lock.h
