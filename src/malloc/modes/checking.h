/* Checking mode, beyond its engine. */
#ifndef RR_MALLOC_MODES_CHECKING_H
#define RR_MALLOC_MODES_CHECKING_H

/* At exit: stops the program if any block, live or lately freed, shows a misuse. */
void rr_checking_finish(void);

#endif
