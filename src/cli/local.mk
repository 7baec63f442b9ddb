bin_PROGRAMS += rrmm
rrmm_SOURCES = src/cli/main.c src/cli/cli.h src/cli/run.c src/cli/info.c
rrmm_CPPFLAGS = $(AM_CPPFLAGS) -DRR_BINDIR='"$(bindir)"' -DRR_LIBDIR='"$(libdir)"'
rrmm_LDADD = liball.la
dist_man_MANS += man/rrmm.1

# The two directories are compiled in, so a new prefix must rebuild the command.
$(rrmm_OBJECTS): Makefile

include src/cli/store.mk
