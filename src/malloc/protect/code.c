/* The keeper's care of the program's code and constants, of which none is sealed yet. */
#include "malloc/protect/code.h"

int rr_code_start(void)
{
    return 0;
}

bool rr_code_step(void)
{
    return false;
}
