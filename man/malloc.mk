dist_man_MANS += man/rrmm_malloc.3 man/rrmm_stats.3 man/rrmm-malloc.7
