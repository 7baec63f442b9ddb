/*
 * Tables of maps that are linear over GF(2), filled in by the compiler from
 * the images of the single bits, lowest bit first. They are constants, so
 * they need no set-up and lie with the code.
 */
#ifndef RR_ECC_LINEAR_H
#define RR_ECC_LINEAR_H

#define RR_SPAN_2(x, a)           (x), (x) ^ (a)
#define RR_SPAN_4(x, a, b)        RR_SPAN_2(x, a), RR_SPAN_2((x) ^ (b), a)
#define RR_SPAN_8(x, a, b, c)     RR_SPAN_4(x, a, b), RR_SPAN_4((x) ^ (c), a, b)
#define RR_SPAN_16(x, a, b, c, d) RR_SPAN_8(x, a, b, c), RR_SPAN_8((x) ^ (d), a, b, c)
#define RR_SPAN_64(x, a, b, c, d, e, f)                                                            \
    RR_SPAN_16(x, a, b, c, d), RR_SPAN_16((x) ^ (e), a, b, c, d),                                  \
        RR_SPAN_16((x) ^ (f), a, b, c, d), RR_SPAN_16((x) ^ (e) ^ (f), a, b, c, d)

/* The images of the 16 values of a nibble. */
#define RR_NIBBLE_TABLE(a, b, c, d)                                                                \
    {                                                                                              \
        RR_SPAN_16(0, a, b, c, d)                                                                  \
    }

/* The images of the 256 values of a byte. */
#define RR_BYTE_TABLE(a, b, c, d, e, f, g, h)                                                      \
    {                                                                                              \
        RR_SPAN_64(0, a, b, c, d, e, f), RR_SPAN_64(g, a, b, c, d, e, f),                          \
            RR_SPAN_64(h, a, b, c, d, e, f), RR_SPAN_64((g) ^ (h), a, b, c, d, e, f)               \
    }

#endif
