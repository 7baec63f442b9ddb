libcore_la_SOURCES += src/malloc/protect/protect.c src/malloc/protect/protect.h
libmodes_la_SOURCES += src/malloc/protect/chores.c src/malloc/protect/chores.h \
	src/malloc/protect/code.c src/malloc/protect/code.h src/malloc/protect/events.c \
	src/malloc/protect/events.h src/malloc/protect/keeper.c src/malloc/protect/keeper.h \
	src/malloc/protect/layout.h src/malloc/protect/moves.c src/malloc/protect/moves.h \
	src/malloc/protect/policy.c src/malloc/protect/policy.h src/malloc/protect/ranges.c \
	src/malloc/protect/ranges.h src/malloc/protect/regions.c src/malloc/protect/regions.h \
	src/malloc/protect/requests.c src/malloc/protect/requests.h src/malloc/protect/shadow.c \
	src/malloc/protect/shadow.h src/os/companion.c src/os/companion.h src/os/follow.c \
	src/os/follow.h src/os/page-table.c src/os/page-table.h src/os/userfault.c \
	src/os/userfault.h
dist_man_MANS += man/rrmm-protect.7
