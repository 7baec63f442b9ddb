/* Seals and scrubs, and makes no other call on seals.  Exits with 0 if both flips are repaired. */
#include "os/patch.h"

#include <rrmm.h>

static unsigned char table[1000];
static const unsigned char constants[1000] = {1};

int main(void)
{
    const volatile unsigned char *volatile const constant = constants;
    rrmm_heap_t *heap = NULL;
    rrmm_seal_t seal;

    if (rrmm_heap_create(&heap, 1 << 20, 0) != 0 ||
        rrmm_seal(heap, table, sizeof table, &seal) != 0 || rrmm_seal_program(heap) != 0)
        return 1;
    table[0] = 1;
    rr_os_patch((uintptr_t)constants, "\3", 1);
    return *constant != 3 || rrmm_scrub(heap, SIZE_MAX) != 0 || table[0] != 0 || *constant != 1;
}
