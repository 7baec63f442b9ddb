/* Checking mode's check at exit. Its engine is declared in base/engine.h. */
#ifndef RR_MALLOC_MODES_CHECKING_H
#define RR_MALLOC_MODES_CHECKING_H

/* At exit: aborts the program if any block, live or in quarantine, shows a misuse. */
void rr_checking_finish(void);

#endif
