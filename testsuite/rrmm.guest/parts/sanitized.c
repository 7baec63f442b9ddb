/* A program for the sanitizers, which prints its arguments and LD_PRELOAD. Their strdup and
 * pthread_create allocate from their own heap. Given "overflow", it has a bug to find. */
#include "check.h"

#include <pthread.h>
#include <string.h>

static void *duplicate(void *text)
{
    return strdup(text);
}

int main(int argc, char **argv)
{
    pthread_t thread;
    void *copy;
    CHECK(argc == 2 && pthread_create(&thread, NULL, duplicate, argv[1]) == 0);
    CHECK(pthread_join(thread, &copy) == 0);
    if (strcmp(argv[1], "overflow") == 0)
        ((volatile char *)copy)[strlen(argv[1]) + 1] = 0;
    const char *preload = getenv("LD_PRELOAD");
    printf("%s|%s|%s\n", argv[0], (char *)copy, preload != NULL ? preload : "");
    free(copy);
    return 0;
}
