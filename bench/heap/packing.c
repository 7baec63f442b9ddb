/* Prints how far the heap gets on the yardstick of packing. */
#include "bench.h"
#include "yardstick.h"

int main(void)
{
    const unsigned rounds = yardstick_rounds(RRMM_ALLOC_TRANSIENT);

    puts("| packing | rounds, of 380 possible | bar |\n| --- | --- | --- |");
    printf("| with `RRMM_ALLOC_TRANSIENT` | %u | at least %d: %s |\n", rounds, YARDSTICK_BAR,
           bench_verdict(rounds >= YARDSTICK_BAR));
    printf("| without | %u | |\n", yardstick_rounds(0));
    return 0;
}
