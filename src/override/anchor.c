/* A call of malloc, for the program that links librrmm-malloc.
 *
 * Under --as-needed a linker drops a library that no object of the program refers to, even with -u.
 * pkg-config's flags add this object. --push-state would do the same, but libtool and CMake move
 * such options away from the library that they are meant for. */
#include <stdlib.h>

void *rr_malloc_anchor(size_t size);

void *rr_malloc_anchor(size_t size)
{
    return malloc(size);
}
