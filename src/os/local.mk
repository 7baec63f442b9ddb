libcore_la_SOURCES += src/os/arena.c src/os/arena.h src/os/compiler.h \
	src/os/memory.c src/os/memory.h src/os/process.c \
	src/os/process.h src/os/text.c src/os/text.h
include src/os/lock.mk
