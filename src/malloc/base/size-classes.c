/* The tables of size classes, built by the compiler so that they cost no start-up and no RAM. */
#include "malloc/base/size-classes.h"

/* Doubling `d` covers the sizes above 256 << d, in steps 1 to 8. Doublings 2 to 5 begin with an
 * extra half step, which is step 0. */
#define HALVES(d)      ((d) < 2 ? 0 : (d)-1) /* half steps up to doubling d */
#define CLASS(d, step) (16 + 8 * (d) + (step) + HALVES(d))
#define SIZE(d, step)  ((step) == 0 ? 17 << (4 + (d)) : (8 + (step)) << (5 + (d)))
#define BELOW(d, step) ((step) == ((d) < 2) ? 256 << (d) : SIZE(d, (step)-1))

#define EIGHT(f, d)  f(d, 1), f(d, 2), f(d, 3), f(d, 4), f(d, 5), f(d, 6), f(d, 7), f(d, 8)
#define NINE(f, d)   f(d, 0), EIGHT(f, d)
#define TO_16_KIB(f) EIGHT(f, 0), EIGHT(f, 1), NINE(f, 2), NINE(f, 3), NINE(f, 4), NINE(f, 5)
#define TO_1_MIB(f)  EIGHT(f, 6), EIGHT(f, 7), EIGHT(f, 8), EIGHT(f, 9), EIGHT(f, 10), EIGHT(f, 11)

#define LINEAR_CLASS(half, step) (8 * (half) + (step))
#define LINEAR_SIZE(half, step)  (LINEAR_CLASS(half, step) * RR_MIN_ALIGN)
#define RANGE(d, step)                                                                             \
    [BELOW(d, step) / RR_MIN_ALIGN + 1 ... SIZE(d, step) / RR_MIN_ALIGN] = CLASS(d, step)

const uint8_t rr_class_table[] = {1, EIGHT(LINEAR_CLASS, 0), EIGHT(LINEAR_CLASS, 1),
                                  TO_16_KIB(RANGE)};

const uint32_t rr_class_sizes[] = {0, EIGHT(LINEAR_SIZE, 0), EIGHT(LINEAR_SIZE, 1), TO_16_KIB(SIZE),
                                   TO_1_MIB(SIZE)};

#define LINEAR_RECIPROCAL(half, step) (UINT32_MAX / LINEAR_SIZE(half, step) + 1)
#define RECIPROCAL(d, step)           (UINT32_MAX / SIZE(d, step) + 1)

const uint32_t rr_class_reciprocals[] = {0, EIGHT(LINEAR_RECIPROCAL, 0),
                                         EIGHT(LINEAR_RECIPROCAL, 1), TO_16_KIB(RECIPROCAL)};
