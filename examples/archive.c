/* An ordinary program, which knows nothing of rrmm. It keeps 32 MiB of records, consults the newest
 * few for some seconds, and then reads them all.
 *
 *     rrmm inject --anywhere --after 4 --count 20 -- ./archive 6                       goes wrong
 *     rrmm inject --anywhere --after 4 --count 20 -- rrmm run --protect ./archive 6    is right */
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum {
    RECORDS = 32768,
    READINGS = 256,
    NEWEST = 16,
    LOOKS_PER_SECOND = 100
};

typedef struct {
    unsigned readings[READINGS];
} record_t;

static unsigned reading_of(unsigned record, unsigned number)
{
    return (record * READINGS + number) * 2654435761U;
}

static bool is_right(record_t *const *records, unsigned record)
{
    for (unsigned number = 0; number < READINGS; number++)
        if (records[record]->readings[number] != reading_of(record, number))
            return false;
    return true;
}

static void *must(void *block)
{
    if (block == NULL) {
        perror("archive");
        exit(EXIT_FAILURE);
    }
    return block;
}

int main(int argc, char **argv)
{
    const long seconds = argc > 1 ? strtol(argv[1], NULL, 10) : 0;
    record_t **records = must(malloc(RECORDS * sizeof(record_t *)));
    for (unsigned record = 0; record < RECORDS; record++) {
        records[record] = must(malloc(sizeof(record_t)));
        for (unsigned number = 0; number < READINGS; number++)
            records[record]->readings[number] = reading_of(record, number);
    }

    unsigned wrong = 0;
    for (long look = 0; look < seconds * LOOKS_PER_SECOND; look++) {
        wrong += !is_right(records, RECORDS - 1 - (unsigned)(look % NEWEST));
        nanosleep(&(struct timespec){.tv_nsec = 1000000000 / LOOKS_PER_SECOND}, NULL);
    }
    for (unsigned record = 0; record < RECORDS; record++) {
        wrong += !is_right(records, record);
        free(records[record]);
    }
    free(records);
    printf("%s: %u records were read back wrong\n", wrong == 0 ? "RIGHT" : "WRONG", wrong);
    return wrong == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
