/* Keeps a protected process from ending until some of its memory has been covered, so that even a
 * short one is checked. */
#include "await.h"

#include <rrmm/malloc.h>

#pragma weak rrmm_stats

__attribute__((destructor)) static void linger(void)
{
    rrmm_stats_t stats;

    if (&rrmm_stats != NULL)
        AWAIT(rrmm_stats(&stats) == 0 &&
              ((stats.modes & RRMM_MODE_PROTECT) == 0 || stats.resting_bytes != 0));
}
