/* A user's program, valid as C and as C++, that succeeds only if rrmm serves its allocations. It
 * never names malloc, so a static link must be told to take ours. */
#include <rrmm/malloc.h>

#include <string.h>

static void *volatile kept;

int main(void)
{
    static const char *volatile text = "libc allocates the copy";
    rrmm_stats_t before, after;
    if (rrmm_stats(&before) != 0)
        return 1;
#ifdef __cplusplus
    kept = new char[strlen(text)];
#else
    kept = strdup(text);
#endif
    return rrmm_stats(&after) != 0 || after.live_bytes < before.live_bytes + strlen(text) ? 2 : 0;
}
