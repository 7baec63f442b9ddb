/* The two ways to keep a program under seal, behind one face for program.c. */
#ifndef TEST_GUARDIAN_H
#define TEST_GUARDIAN_H

#include <stdbool.h>
#include <stddef.h>

struct tally {
    size_t repaired, harmed;
    const void *last;
};

/* Whether memory that the program has left writable is repaired. */
extern const bool guardian_insists;

/* In the child of a fork too. */
void guardian_start(struct tally *tally);

/* Covers all that is loaded now. */
void guardian_seal(void);

void guardian_pass(void);

/* A measure of the memory that its seals take. */
size_t guardian_size(void);

#endif
