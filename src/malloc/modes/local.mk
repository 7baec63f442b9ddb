libcore_la_SOURCES += src/malloc/modes/fork-fallback.c src/malloc/modes/fork-fallback.h \
	src/malloc/modes/forwarding.c
libmodes_la_SOURCES += src/malloc/modes/checked-blocks.c src/malloc/modes/checked-blocks.h \
	src/malloc/modes/checking.c src/malloc/modes/checking.h src/malloc/modes/hardening.c \
	src/malloc/modes/hardening.h src/malloc/modes/realtime.c src/malloc/modes/realtime.h \
	src/malloc/modes/realtime-cache.h src/malloc/modes/realtime-transfer.c \
	src/malloc/modes/realtime-transfer.h

include src/malloc/modes/profile/local.mk
