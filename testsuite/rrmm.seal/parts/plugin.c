/* A library to load and unload.  Its builds differ by one bit of VALUE, and its relocated data
 * depends on where `anchor` is. */
#ifndef VALUE
#define VALUE 2
#endif

/* Arrays, since PowerPC keeps constants of up to 8 bytes in writable memory. */
extern const int anchor;
extern const int value[4];
extern const int *const link_to_anchor[4];

const int value[4] = {VALUE};
const int *const link_to_anchor[4] = {&anchor};
