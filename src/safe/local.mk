pkginclude_HEADERS += include/rrmm/safe.h
liball_la_SOURCES += src/os/thread.c src/os/thread.h src/safe/access.c src/safe/attach.c \
	src/safe/descriptor.c src/safe/descriptor.h src/safe/handle.c src/safe/handle.h \
	src/safe/layout.h src/safe/lifetime.c src/safe/locking.c src/safe/object.c src/safe/object.h \
	src/safe/fast-word.c src/safe/fast.c src/safe/fast.h \
	src/safe/raw.c src/safe/raw.h src/safe/repair.c src/safe/resize.c \
	src/safe/scrub.c src/safe/scrub.h src/safe/scrubber.c src/safe/wipe.c src/safe/wipe.h
dist_man_MANS += man/rrmm_safe_alloc.3 man/rrmm_scrub.3 man/rrmm_ecc.7
