pkginclude_HEADERS += include/rrmm/store.h
liball_la_SOURCES += $(STORE_SOURCES)
STORE_SOURCES = src/os/file.c src/os/file.h src/os/file-map.c src/os/file-disk.c \
	src/os/file-name.c src/os/file-name.h src/os/file-range.c src/os/file-destination.c \
	src/os/file-destination.h \
	src/store/batch.c src/store/change.c src/store/change.h src/store/format.h \
	src/store/grow.c src/store/list.c src/store/live.c src/store/object.c src/store/open.c \
	src/store/open.h src/store/read.c src/store/read.h \
	src/store/base/handle.c src/store/base/handle.h src/store/base/pending.c \
	src/store/base/pending.h src/store/base/readahead.c src/store/base/readahead.h \
	src/store/base/snapshot-writer.c src/store/base/snapshot-reader.c src/store/base/snapshot.h \
	src/store/base/stale.c src/store/base/stale.h src/store/base/ticket-lock.c src/store/base/ticket-lock.h \
	src/store/base/view.c src/store/base/view.h \
	src/store/contents/bind.c src/store/contents/bind.h src/store/contents/orphans.c \
	src/store/contents/orphans.h src/store/contents/index.c src/store/contents/index.h \
	src/store/contents/space.c src/store/contents/space.h src/store/contents/value.c \
	src/store/contents/value.h \
	src/store/copy/backup.c src/store/copy/temporary.c src/store/copy/temporary.h \
	src/store/copy/upgrade.c \
	src/store/log/header.c src/store/log/header.h src/store/log/log.c src/store/log/log.h \
	src/store/log/long.c src/store/log/long.h src/store/log/recover.c src/store/log/recover.h \
	src/store/log/salt.c src/store/log/salt.h src/store/log/task.c src/store/log/task.h \
	src/store/repair/rebuild.c src/store/repair/rebuild.h src/store/repair/salvage.c \
	src/store/repair/salvage.h src/store/repair/verify.c src/store/repair/verify.h
dist_man_MANS += man/rrmm_store_open.3 man/rrmm_store_put.3 man/rrmm_store_check.3 man/rrmm-store.5

PHONY_TARGETS += soak-store fuzz-store

# The long forms of the store's tests: many more kills and power cuts, and every bit in each case.
STORE_ROUNDS = 20000
soak-store: all
	STORE_ROUNDS=$(STORE_ROUNDS) $(MAKE) $(AM_MAKEFLAGS) check RUNTESTFLAGS=store.exp
	STORE_ROUNDS=2000 STORE_REAL_SYNC=1 $(MAKE) $(AM_MAKEFLAGS) check RUNTESTFLAGS=store.exp=kill.c

# libFuzzer, for FUZZ_SECONDS in all, with 5 seconds and 512 MiB at max for one input.
FUZZ_CC = clang
FUZZ_SECONDS = 60
fuzz-store: liball.la
	$(MKDIR_P) test-output/fuzz-store/corpus
	$(FUZZ_CC) -std=gnu11 -g -O1 -pthread -DWITH_LIBFUZZER -fsanitize=fuzzer,address,undefined \
	  -fno-sanitize-recover=all -Wl,--wrap=msync,--wrap=rr_file_unique \
	  -Wl,--wrap=fsync,--wrap=rr_file_compare $(AM_CPPFLAGS) \
	  -I$(srcdir)/testsuite/lib -o test-output/fuzz-store/fuzz \
	  $(srcdir)/testsuite/rrmm.store/fuzz.c $(srcdir)/src/store/*.c $(srcdir)/src/store/*/*.c \
	  $(srcdir)/src/os/file*.c $(srcdir)/src/heap/medium*.c \
	  $(srcdir)/src/ecc/crc-correct.c .libs/liball.a
	cd test-output/fuzz-store && ASAN_OPTIONS=quarantine_size_mb=32 ./fuzz corpus -max_len=1025 \
	  -len_control=0 -max_total_time=$(FUZZ_SECONDS) -timeout=5 -rss_limit_mb=512 -malloc_limit_mb=64
