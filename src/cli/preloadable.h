/* Predicts whether the loader will ignore LD_PRELOAD, which it does silently. */
#ifndef RR_CLI_PRELOADABLE_H
#define RR_CLI_PRELOADABLE_H

typedef enum {
    RR_PRELOAD_WORKS, /* or it cannot be determined */
    RR_PRELOAD_STATIC,
    RR_PRELOAD_STATIC_WITH_RRMM, /* which reads RRMM_OPTIONS itself */
    RR_PRELOAD_PRIVILEGED        /* set-uid, set-gid, or with file capabilities */
} rr_preload_t;

/* For the program that execvp would find, or its interpreter if it is a script. */
rr_preload_t rr_preload_outcome(const char *name);

#endif
