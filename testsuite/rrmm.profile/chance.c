/* The profiler's arithmetic, against libm's.
 *
 * test-flags: -lm
 */
#include "check.h"
#include "malloc/modes/profile/probability.h"

#include <math.h>

static void chance_of_a_hit(void)
{
    for (int power = -300; power <= 60; power++) {
        const double length = exp2(power / 10.);
        CHECK(fabs(rr_sample_probability(length) / -expm1(-length) - 1) < 1e-6);
    }
}

static void gaps_are_exponential(void)
{
    uint64_t ours = 1, theirs = 1;
    for (int i = 0; i < 100000; i++) {
        const double uniform = (double)next_random(&theirs) * 0x1p-64;
        CHECK(fabs(rr_random_exponential(&ours) + log(uniform)) < 1e-6);
    }
}

int main(void)
{
    RUN(chance_of_a_hit);
    RUN(gaps_are_exponential);
    return 0;
}
