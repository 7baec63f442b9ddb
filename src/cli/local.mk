bin_PROGRAMS += rrmm
rrmm_SOURCES = src/cli/main.c src/cli/cli.h src/cli/run.c src/cli/info.c \
	src/cli/store.c src/cli/store-names.c src/cli/store-names.h \
	src/cli/preloadable.c src/cli/preloadable.h \
	src/cli/protect/attach.c src/cli/protect/attach.h \
	src/cli/protect/tracee.c src/cli/protect/tracee.h \
	src/cli/protect/formats.c src/cli/protect/formats.h \
	src/cli/protect/query.c src/cli/protect/query.h \
	src/cli/protect/registers.c src/cli/protect/registers.h \
	src/cli/protect/protect.c src/cli/protect/status.c \
	src/cli/inject/inject.c src/cli/inject/gate.h \
	src/cli/inject/target.c src/cli/inject/target.h \
	src/cli/inject/memory.c src/cli/inject/memory.h \
	src/cli/inject/finder.c src/cli/inject/finder.h \
	src/cli/inject/options.c src/cli/inject/options.h \
	src/cli/inject/extents.c src/cli/inject/extents.h \
	src/cli/inject/extents-heap.c src/cli/inject/extents-process.c \
	src/cli/inject/damage.c src/cli/inject/damage.h \
	src/cli/inject/fault.c src/cli/inject/fault.h
rrmm_CPPFLAGS = $(AM_CPPFLAGS) -DRR_BINDIR='"$(bindir)"' -DRR_LIBDIR='"$(libdir)"'
rrmm_LDADD = liball.la
dist_man_MANS += man/rrmm.1 man/rrmm-inject.1 man/rrmm-store.1

# The two directories are compiled in, so a new prefix must rebuild the command.
$(rrmm_OBJECTS): Makefile

check_PROGRAMS += examples/archive examples/control-loop
# The demo takes an address from its symbol table.
examples_archive_LDFLAGS = -no-pie
examples_control_loop_LDADD = liball.la

demo: rrmm$(EXEEXT) librrmm-malloc.la examples/archive$(EXEEXT) examples/control-loop$(EXEEXT) \
		testsuite/tracks-writes$(EXEEXT)
	@$(SHELL) $(srcdir)/examples/demo.sh .
PHONY_TARGETS += demo
