/* Gives back the free pages inside spans that a few blocks keep alive. Each call takes the locks
 * that it needs, and the caller holds no owner's. */
#ifndef RR_MALLOC_THREAD_SPAN_PURGE_H
#define RR_MALLOC_THREAD_SPAN_PURGE_H

#include <stddef.h>

enum {
    RR_HOLLOW_NOTE_BYTES = 1 << 20 /* less is not worth reporting */
};

/* Reports blocks of about `bytes` returned to their spans, and makes a pass if one is due. */
void rr_hollow_note(size_t bytes);

/* Purges every such page now. */
void rr_hollow_all(void);

#endif
