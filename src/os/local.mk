libcore_la_SOURCES += src/os/single-threaded.h src/os/atomic64-locks.c \
	src/os/atomic64.c src/os/atomic64.h src/os/raw-calls.c src/os/raw-calls.h \
	src/os/compiler.h src/os/exit.c src/os/exit.h \
	src/os/identity.c src/os/identity.h \
	src/os/lock.c src/os/lock.h src/os/memory.c src/os/memory.h src/os/process.c \
	src/os/process.h src/os/wait.c src/os/wait.h
libmodes_la_SOURCES += src/os/call.h src/os/code-file.c src/os/code-file.h \
	src/os/descriptor.c src/os/descriptor.h src/os/proc.c src/os/proc.h \
	src/os/error-stream.c src/os/error-stream.h src/os/output-file.c \
	src/os/output-file.h src/os/resident.c src/os/resident.h src/os/early.c src/os/early.h \
	src/os/stack.c src/os/stack.h src/os/text.c src/os/text.h
