/* A library to preload beside ours. Its versions of some libc functions allocate, and it fills the
 * tables of atexit and pthread_atfork before the first malloc, so that they have to grow. */
#include "check.h"

#include <dlfcn.h>
#include <pthread.h>
#include <string.h>
#include <sys/types.h>

static void allocate(void)
{
    void *volatile block = malloc(100);
    CHECK(block != NULL);
    free(block);
}

char *getenv(const char *name)
{
    const size_t length = strlen(name);
    allocate();
    for (char **entry = environ; *entry != NULL; entry++)
        if (strncmp(*entry, name, length) == 0 && (*entry)[length] == '=')
            return *entry + length + 1;
    return NULL;
}

char *secure_getenv(const char *name)
{
    return getenv(name);
}

int open(const char *path, int flags, mode_t mode)
{
    int (*next)(const char *, int, ...) = dlsym(RTLD_NEXT, "open");
    allocate();
    return next(path, flags, mode);
}

int open64(const char *path, int flags, mode_t mode) __attribute__((alias("open")));

__attribute__((constructor)) static void crowd_tables(void)
{
    pthread_key_t key;
    for (int i = 0; i < 40; i++) /* glibc allocates to set any key past the first 32 */
        CHECK(pthread_key_create(&key, NULL) == 0);
    for (int i = 0; i < 100; i++)
        CHECK(atexit(allocate) == 0 && pthread_atfork(allocate, allocate, allocate) == 0);
}
