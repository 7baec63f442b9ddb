/* With PLUGIN, a plugin; without, a program that opens it: plugin deepbind|dlmopen FILE. */
#include "check.h"

#include <dlfcn.h>
#include <pthread.h>
#include <string.h>

#ifdef PLUGIN
void *work(void *block);

/* Takes and gives a block, frees one of libc's, and finds its own keys unset. */
void *work(void *block)
{
    for (int i = 0; i < 8; i++) {
        pthread_key_t key;
        CHECK(pthread_key_create(&key, NULL) == 0 && pthread_getspecific(key) == NULL);
        CHECK(pthread_setspecific(key, "the plugin's") == 0);
    }
    free(strdup("text"));
    free(block);
    return block != NULL ? malloc(100) : NULL;
}
#else
int main(int argc, char **argv)
{
    CHECK(argc == 3);
    const int apart = strcmp(argv[1], "dlmopen") == 0;
    void *block = malloc(100), *(*work)(void *);
    void *plugin =
        apart ? dlmopen(LM_ID_NEWLM, argv[2], RTLD_NOW) : dlopen(argv[2], RTLD_NOW | RTLD_DEEPBIND);
    CHECK(plugin != NULL);
    *(void **)&work = dlsym(plugin, "work");
    /* Another namespace has a heap of its own, on glibc's malloc too. */
    free(apart ? work(NULL) : work(block));
    if (apart)
        free(block);
    return 0;
}
#endif
