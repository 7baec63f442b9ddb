/* A library to load and unload.  Its builds differ by one bit of VALUE, and its relocated data
 * depends on where `anchor` is. */
#ifndef VALUE
#define VALUE 2
#endif

extern const int anchor;
extern const int value;
extern const int *const link_to_anchor;

const int value = VALUE;
const int *const link_to_anchor = &anchor;
