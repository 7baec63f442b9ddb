/* How librrmm finds librrmm-malloc. Both contain the allocator, and a program that loads both must
 * still have one heap, whichever of them the dynamic loader finds rrmm_malloc in. */
#ifndef RR_MALLOC_BASE_DROP_IN_H
#define RR_MALLOC_BASE_DROP_IN_H

#include <rrmm/malloc.h>
#include <stdbool.h>

/* The two libraries may be of different releases, so add new members only at the end. */
typedef struct {
    const void *identity; /* its copy of rr_tiers */
    void *(*malloc)(size_t size);
    void *(*calloc)(size_t count, size_t size);
    void *(*aligned_alloc)(size_t alignment, size_t size);
    void *(*realloc)(void *ptr, size_t size);
    void (*free)(void *ptr);
    size_t (*usable_size)(const void *ptr);
    size_t (*trim)(void);
    int (*verify)(void);
    int (*stats)(rrmm_stats_t *stats);
    int (*profile_write)(const char *path); /* present if `stats` can report RRMM_MODE_PROFILE */
} rr_drop_in_t;

/* Defined and exported by librrmm-malloc alone. */
extern RRMM_API const rr_drop_in_t rr_drop_in;

/* Whether librrmm-malloc is in the process. */
bool rr_has_drop_in(void);

/* Calls librrmm-malloc's rrmm_profile_write. ENOTSUP unless this code is librrmm's copy and
 * librrmm-malloc is profiling. */
int rr_forward_profile_write(const char *path);

#endif
