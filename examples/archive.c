/* A busy program, which knows nothing of rrmm. It keeps 32 MiB of records, and serves 20,000
 * requests a second. Most look up the latest reading of any record, so every page is read all the
 * time; one in twenty adds a reading to one of the newest. At the end it audits every reading.
 *
 *     rrmm inject --anywhere --after 4 --count 20 -- ./archive 7
 *     rrmm inject --anywhere --after 4 --count 20 -- rrmm run --protect ./archive 7 */
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum {
    RECORDS = 32768,
    READINGS = 254,
    NEWEST = 256,
    BATCHES_PER_SECOND = 100,
    BATCH = 200,
    REQUESTS_PER_WRITE = 20
};

typedef struct {
    unsigned readings[READINGS]; /* a ring */
    unsigned latest, count;
} record_t;

static record_t records[RECORDS];

static unsigned reading_of(unsigned record, unsigned number)
{
    return (record * READINGS + number) * 2654435761U;
}

static void add_reading(unsigned record)
{
    record_t *const to = &records[record];

    to->latest = to->readings[to->count % READINGS] = reading_of(record, to->count);
    to->count++;
}

static bool latest_is_right(unsigned record)
{
    return records[record].latest == reading_of(record, records[record].count - 1);
}

static bool all_are_right(unsigned record)
{
    const unsigned count = records[record].count;

    for (unsigned number = count - READINGS; number < count; number++)
        if (records[record].readings[number % READINGS] != reading_of(record, number))
            return false;
    return latest_is_right(record);
}

int main(int argc, char **argv)
{
    const long seconds = argc > 1 ? strtol(argv[1], NULL, 10) : 0;
    unsigned requests = 0, wrong = 0;

    for (unsigned record = 0; record < RECORDS; record++)
        for (unsigned number = 0; number < READINGS; number++)
            add_reading(record);
    for (long batch = 0; batch < seconds * BATCHES_PER_SECOND; batch++) {
        for (unsigned i = 0; i < BATCH; i++) {
            const unsigned random = ++requests * 2654435761U >> 8;

            if (requests % REQUESTS_PER_WRITE == 0)
                add_reading(RECORDS - 1 - random % NEWEST);
            else
                wrong += !latest_is_right(random % RECORDS);
        }
        nanosleep(&(struct timespec){.tv_nsec = 1000000000 / BATCHES_PER_SECOND}, NULL);
    }
    for (unsigned record = 0; record < RECORDS; record++)
        wrong += !all_are_right(record);
    printf("%s: %u wrong answers in %u requests and an audit\n", wrong == 0 ? "RIGHT" : "WRONG",
           wrong, requests);
    return wrong == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
