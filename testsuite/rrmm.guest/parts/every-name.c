/* Mixes the allocation names as a program may. With OWN_MALLOC it brings the four best-known. */
#include "check.h"

#include <dlfcn.h>
#include <malloc.h>
#include <stdbool.h>
#include <string.h>

#ifdef OWN_MALLOC
static _Alignas(16) char heap[1 << 20];
static size_t used;

void *malloc(size_t size)
{
    CHECK(size < sizeof heap / 2 - used);
    used += size / 16 * 16 + 16;
    return heap + used - size / 16 * 16 - 16;
}

void free(void *ptr)
{
    CHECK(ptr == NULL || (uintptr_t)ptr - (uintptr_t)heap < sizeof heap);
}

void *calloc(size_t count, size_t size)
{
    return malloc(count * size);
}

void *realloc(void *ptr, size_t size)
{
    free(ptr);
    return ptr != NULL ? memmove(malloc(size), ptr, size) : malloc(size);
}
#endif

int main(void)
{
    void (*sized)(void *, size_t), (*aligned_sized)(void *, size_t, size_t);
    *(void **)&sized = dlsym(RTLD_DEFAULT, "free_sized");
    *(void **)&aligned_sized = dlsym(RTLD_DEFAULT, "free_aligned_sized");
    CHECK(sized != NULL && aligned_sized != NULL);

    char *text = reallocarray(strdup("text"), 4, 8);
    CHECK(strcmp(text, "text") == 0);
    free(text);
    sized(calloc(1, 8), 8);
    /* A library with a C++ runtime of its own, linked statically, mixes the two families. */
    const bool wide = sizeof(size_t) == 8;
    void *(*new_object)(size_t);
    void (*delete_object)(void *, size_t);
    *(void **)&new_object = dlsym(RTLD_DEFAULT, wide ? "_Znam" : "_Znaj");
    *(void **)&delete_object = dlsym(RTLD_DEFAULT, wide ? "_ZdlPvm" : "_ZdlPvj");
    CHECK(new_object != NULL && delete_object != NULL);
    free(new_object(8));
    delete_object(malloc(8), 8);
#ifndef OWN_MALLOC
    void *block;
    CHECK(posix_memalign(&block, 64, 64) == 0 && malloc_usable_size(block) >= 64);
    free(block);
    free(aligned_alloc(64, 64));
    free(memalign(64, 64));
    free(valloc(64));
    aligned_sized(aligned_alloc(64, 64), 64, 64);
#endif
    return 0;
}
