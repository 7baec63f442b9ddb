/* Checks whether malloc and rrmm_malloc share a heap, as the argument "one" or "two" says they
 * should, in a program that also uses the rest of librrmm. Run by linking.sh. */
#include "check.h"

#include <rrmm.h>
#include <string.h>

static size_t live_bytes(void)
{
    rrmm_stats_t stats;
    CHECK_EQ(rrmm_stats(&stats), 0);
    return stats.live_bytes;
}

int main(int argc, char **argv)
{
    CHECK_EQ(argc, 2);
    rrmm_pool_t *pool; /* which only librrmm has */
    CHECK_EQ(rrmm_pool_create(&pool, NULL), 0);
    const size_t before = live_bytes();
    void *standard = malloc(1024), *prefixed = rrmm_malloc(1024);
    CHECK(standard != NULL && prefixed != NULL);
    if (strcmp(argv[1], "one") == 0) {
        CHECK_EQ(live_bytes() - before, 2048);
        rrmm_free(standard);
        free(prefixed);
    } else {
        CHECK_EQ(live_bytes() - before, 1024);
        free(standard);
        rrmm_free(prefixed);
    }
    CHECK_EQ(live_bytes(), before);
    rrmm_pool_destroy(pool);
    return EXIT_SUCCESS;
}
