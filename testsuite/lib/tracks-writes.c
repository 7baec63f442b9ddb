/* For scripts: succeeds if the kernel can track writes, and otherwise says that it cannot. */
#include "tracking.h"

#include <stdio.h>

int main(void)
{
    if (kernel_tracks_writes())
        return 0;
    puts(NO_TRACKING);
    return 1;
}
