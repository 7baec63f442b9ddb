liball_la_SOURCES += src/os/numa.c src/os/numa.h src/os/numa-layout.c src/os/numa-mask.h
