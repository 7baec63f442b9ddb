/* Built several times, with frames of different sizes or under different names. */
#include <stdlib.h>

#ifndef FRAME
#define FRAME 1000
#endif

void *take(size_t size)
{
    volatile char frame[FRAME];
    for (size_t i = 0; i < FRAME; i++)
        frame[i] = 0;
    char *block = malloc(size);
    return block + frame[0];
}
