libmodes_la_SOURCES += \
	src/protect/client.c src/protect/client.h src/protect/fds.c src/protect/fds.h \
	src/protect/remap.c src/protect/remap.h src/protect/stderr.c src/protect/stderr.h \
	src/protect/protocol.h src/protect/settings.h src/protect/tree.c src/protect/tree.h \
	src/protect/monitor/admit.c src/protect/monitor/admit.h src/protect/monitor/arm.c \
	src/protect/monitor/array.c src/protect/monitor/array.h src/protect/monitor/budget.c \
	src/protect/monitor/budget.h src/protect/monitor/check.c src/protect/monitor/check.h \
	src/protect/monitor/chunks.c src/protect/monitor/chunks.h src/protect/monitor/clients.c \
	src/protect/monitor/clients.h src/protect/monitor/exec-watch.c \
	src/protect/monitor/exec-watch.h src/protect/monitor/descriptors.c \
	src/protect/monitor/descriptors.h src/protect/monitor/diagnose.c \
	src/protect/monitor/diagnose.h src/protect/monitor/faults.c src/protect/monitor/faults.h \
	src/protect/monitor/metrics.c src/protect/monitor/metrics.h src/protect/monitor/files.c \
	src/protect/monitor/files.h src/protect/monitor/heap.c src/protect/monitor/heap.h \
	src/protect/monitor/log.c src/protect/monitor/log.h src/protect/monitor/mappings.c \
	src/protect/monitor/mappings.h src/protect/monitor/monitor.c src/protect/monitor/monitor.h \
	src/protect/monitor/parity.c src/protect/monitor/parity.h src/protect/monitor/pins.c \
	src/protect/monitor/pins.h src/protect/monitor/readers.c src/protect/monitor/readers.h \
	src/protect/monitor/repair.c src/protect/monitor/repair.h src/protect/monitor/requests.c \
	src/protect/monitor/requests.h src/protect/monitor/rings.c src/protect/monitor/rings.h \
	src/protect/monitor/track.c src/protect/monitor/track.h src/protect/monitor/visit.c \
	src/protect/monitor/visit.h src/os/daemon.c src/os/daemon.h src/os/pagemap.c \
	src/os/pagemap.h src/os/remote.c src/os/remote.h \
	src/os/socket.c src/os/socket.h src/os/userfault.c src/os/userfault.h
dist_man_MANS += man/rrmm-protect.7

# The libraries run the monitor's code in a copy of the process where this is not installed.
pkglibexec_PROGRAMS = rrmm-monitor-1
rrmm_monitor_1_SOURCES = src/protect/monitor/main.c
rrmm_monitor_1_LDADD = liball.la

# The directory is compiled in, so a new prefix must rebuild this.
tree_object = src/protect/libmodes_la-tree.lo
tree_flags = -DRR_PKGLIBEXECDIR='"$(pkglibexecdir)"'
$(tree_object): AM_CPPFLAGS += $(tree_flags)
$(tree_object): Makefile
