lib_LTLIBRARIES += librrmm-malloc.la
librrmm_malloc_la_SOURCES = src/override/c.c src/override/cxx-nothrow.c src/override/cxx-runtime.c \
	src/override/cxx.c src/override/cxx.h src/override/mallopt.c \
	src/override/mallopt.h src/override/names.h src/override/sanitizers.c src/override/system-calls.c
# These files define the built-in functions, and exceptions pass through them.
librrmm_malloc_la_CFLAGS = $(AM_CFLAGS) -fno-builtin -funwind-tables
librrmm_malloc_la_LIBADD = libcore.la libmodes.la
# initfirst: see src/malloc/process.c.
librrmm_malloc_la_LDFLAGS = $(LIBRARY_LDFLAGS) -Wl,-z,initfirst \
	-Wl,--version-script=$(srcdir)/src/librrmm-malloc.map
# Ubuntu's flags would bind the calls of malloc and new, which a program may replace. Automake would
# take the library's plain name here for a rule, and omit its own.
%-malloc.la: override LDFLAGS := $(filter-out %-Bsymbolic %-Bsymbolic-functions,$(LDFLAGS))
# Only GNU ld takes this script. Without it the library works the same, with 200 KiB more of it
# resident. The linker is asked at link time, as LDFLAGS may name another than configure saw.
MODES_APART = -Wl,-T,$(srcdir)/src/override/modes-apart.ld
librrmm_malloc_la_LDFLAGS += $(shell echo 'int main(void) { return 0; }' | \
	$(CC) $(CFLAGS) $(LDFLAGS) $(MODES_APART) -o modes-apart.tmp -x c - 2>/dev/null && \
	echo $(MODES_APART); rm -f modes-apart.tmp)
if ARM_EABI
# ARM's unwind tables refer to routines of libgcc_s, only to get them linked.
librrmm_malloc_la_LDFLAGS += -Wc,-static-libgcc
endif
EXTRA_librrmm_malloc_la_DEPENDENCIES = src/librrmm-malloc.map src/override/modes-apart.ld
EXTRA_DIST += src/override/modes-apart.ld

lib_LIBRARIES = librrmm-anchor.a
librrmm_anchor_a_SOURCES = src/override/anchor.c
librrmm_anchor_a_CFLAGS = $(AM_CFLAGS) -fPIC
$(librrmm_anchor_a_OBJECTS): override CFLAGS += $(LIBRARY_CFLAGS)
