/* <rrmm/override.h> maps the names of C++ too, and standard headers still work after it. */
#include <rrmm/override.h>

#include "check.h"

#include <cstdlib>
#include <cstring>

int main()
{
    void (*const release)(void *) = std::free;
    release(std::realloc(std::calloc(1, 8), 80));
    std::free(strdup("text"));
    char *front = strndup("text", 2);
    CHECK(std::strcmp(front, "te") == 0);
    free(front);
    rrmm_stats_t stats;
    CHECK_EQ(rrmm_stats(&stats), 0);
    CHECK(stats.calloc_calls == 1 && stats.free_calls == 3 && stats.live_bytes == 0);
}
