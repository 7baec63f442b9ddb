rrmm_SOURCES += src/cli/store.c
dist_man_MANS += man/rrmm-store.1
