libmodes_la_SOURCES += src/malloc/modes/profile/call-stack.c src/malloc/modes/profile/call-stack.h \
	src/malloc/modes/profile/probability.c src/malloc/modes/profile/probability.h \
	src/malloc/modes/profile/frame-rules.c src/malloc/modes/profile/frame-rules.h \
	src/malloc/modes/profile/modules.c src/malloc/modes/profile/modules.h \
	src/malloc/modes/profile/pprof-format.c src/malloc/modes/profile/pprof-format.h \
	src/malloc/modes/profile/profile.c src/malloc/modes/profile/profile.h \
	src/malloc/modes/profile/samples.c src/malloc/modes/profile/samples.h \
	src/malloc/modes/profile/sampling.c src/malloc/modes/profile/sampling.h
dist_man_MANS += man/rrmm-profile.7 man/rrmm_profile_write.3
