/* A thread with a cancellation pending goes through every kind of call, which must be no points of
 * cancellation, and so never leave a lock held. */
#include "check.h"

#include <fcntl.h>
#include <pthread.h>
#include <rrmm/malloc.h>
#include <stdbool.h>

static int sink;
static bool got_through;

static void use_every_call(void)
{
    for (size_t size = 1; size <= (size_t)1 << 26; size *= 4) {
        void *blocks[16];
        const size_t count = size < 1 << 20 ? sizeof blocks / sizeof *blocks : 1;
        for (size_t i = 0; i < count; i++)
            CHECK((blocks[i] = rrmm_realloc(rrmm_calloc(1, size / 2), size)) != NULL);
        for (size_t i = 0; i < count; i++)
            rrmm_free(blocks[i]);
    }
    rrmm_trim();
    CHECK(rrmm_verify() == 0 && rrmm_stats_print(sink, 0) == 0);
}

static void *cancelled(void *unused)
{
    CHECK(pthread_cancel(pthread_self()) == 0);
    use_every_call();
    got_through = true;
    pthread_testcancel();
    return unused;
}

int main(void)
{
    pthread_t thread;
    void *result;
    alarm(60);
    CHECK((sink = open("/dev/null", O_WRONLY)) >= 0);
    CHECK(pthread_create(&thread, NULL, cancelled, NULL) == 0);
    CHECK(pthread_join(thread, &result) == 0 && result == PTHREAD_CANCELED && got_through);
    use_every_call();
    return 0;
}
