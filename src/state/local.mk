pkginclude_HEADERS += include/rrmm/state.h
liball_la_SOURCES += src/state/control.c src/state/control.h src/state/layout.h src/state/object.c \
	src/state/object.h src/state/read.c src/state/slot.c src/state/slot.h src/state/step.c
dist_man_MANS += man/rrmm_state_create.3
