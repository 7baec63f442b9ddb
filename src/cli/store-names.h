/* Makes the names of objects safe to print. */
#ifndef RR_CLI_STORE_NAMES_H
#define RR_CLI_STORE_NAMES_H

/* The name with C's escapes, in a buffer that the next call reuses. A long one is truncated. */
const char *rr_cli_escaped(const char *name);

#endif
