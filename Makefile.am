# One Makefile builds everything. Each module adds to the lists below from its own fragment.

ACLOCAL_AMFLAGS = -I m4

WARNINGS = -Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes
AM_CPPFLAGS = -include config.h -I$(top_srcdir)/include -I$(top_srcdir)/src
AM_CFLAGS = -std=gnu11 -pthread -fvisibility=hidden -ffunction-sections -fdata-sections -fno-plt \
	$(WARNINGS)

# current:revision:age, by the rules in HACKING.
LIBTOOL_VERSION = 3:0:2

include_HEADERS = include/rrmm.h include/rrmm.hpp
pkginclude_HEADERS = include/rrmm/base.h
pkgconfigdir = $(libdir)/pkgconfig
pkgconfig_DATA = rrmm.pc rrmm-malloc.pc
bin_PROGRAMS =
check_PROGRAMS =
EXTRA_PROGRAMS =
dist_man_MANS = man/rrmm.7 man/rrmm-c++.3
# With the dot, as `bench` is a target too.
EXTRA_DIST = bootstrap HACKING NEWS README.md src/librrmm.map src/librrmm-malloc.map \
	bench/. examples testsuite
CLEANFILES = $(EXTRA_PROGRAMS)
DISTCLEANFILES =
BENCH_TARGETS =
PHONY_TARGETS = bench $(BENCH_TARGETS)

# Both libraries hold libcore and libmodes, which need libc alone: what any process may run, and
# what only an option or a report calls for. liball adds the rest of librrmm; the command and the
# tests link it, so that they can reach hidden names.
noinst_LTLIBRARIES = libcore.la libmodes.la liball.la
libcore_la_SOURCES =
libmodes_la_SOURCES =
liball_la_SOURCES =
liball_la_LIBADD = libcore.la libmodes.la $(NUMA_LIBS)
if BUILD_SHARED
# One position-independent object serves the shared and the static library.
libcore_la_LIBTOOLFLAGS = --tag=disable-static
libmodes_la_LIBTOOLFLAGS = --tag=disable-static
liball_la_LIBTOOLFLAGS = --tag=disable-static
endif

# These follow the user's CFLAGS. The libraries hold machine code even under -flto, because
# modes-apart.ld and the profiler tell code by its object and its section, and so that any compiler
# can link the static ones. The profiler needs unwind tables; ARM, where it does not run, would need
# libgcc_s for them.
LIBRARY_CFLAGS = -fno-lto
if !ARM_EABI
LIBRARY_CFLAGS += -funwind-tables
endif
%.lo: override CFLAGS += $(LIBRARY_CFLAGS)

# nodelete: a thread that exits after dlclose still runs the allocator's key destructor.
# eh-frame-hdr: the profiler walks stacks by that index, which musl-gcc does not ask for.
LIBRARY_LDFLAGS = -version-info $(LIBTOOL_VERSION) -Wl,-z,nodelete -Wl,-z,now -Wl,--gc-sections \
	-Wl,--eh-frame-hdr

lib_LTLIBRARIES = librrmm.la
librrmm_la_SOURCES =
librrmm_la_LIBADD = liball.la
librrmm_la_LDFLAGS = $(LIBRARY_LDFLAGS) -Wl,-Bsymbolic-functions \
	-Wl,--version-script=$(srcdir)/src/librrmm.map
EXTRA_librrmm_la_DEPENDENCIES = src/librrmm.map

include src/os/local.mk
include src/ecc/local.mk
include src/heap/local.mk
include src/safe/local.mk
include src/seal/local.mk
include src/state/local.mk
include src/protect/local.mk
include src/malloc/local.mk
include src/override/local.mk
include src/pool/local.mk
include src/store/local.mk
include src/cli/local.mk
include testsuite/local.mk
include bench/malloc/local.mk
include bench/heap/local.mk
include bench/safe/local.mk
include bench/seal/local.mk
include bench/pool/local.mk
include bench/store/local.mk
include bench/protect/local.mk
include bench/campaign/local.mk
include build-aux/release.mk

# One at a time, even under -j: benchmarks must not share the machine.
bench: all
	@for target in $(BENCH_TARGETS); do $(MAKE) $(AM_MAKEFLAGS) $$target || exit; done

.PHONY: $(PHONY_TARGETS)
