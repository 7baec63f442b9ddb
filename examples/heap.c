/* A telemetry queue that never calls the system's allocator. Packets of any length wait in a heap
 * for a link that is often down; when the heap is full, the oldest packet makes room. A little
 * scrubbing in each tick keeps the heap's bookkeeping intact.
 *
 *     cc heap.c $(pkg-config --cflags --libs rrmm) */
#include <errno.h>
#include <rrmm/heap.h>
#include <rrmm/safe.h>
#include <stdio.h>
#include <string.h>

enum {
    TICKS = 10000,
    ORBIT = 1000, /* ticks, of which the link is up for the last half */
    PACKETS_PER_TICK = 3,
    SCRUB_BYTES_PER_TICK = 1024,
    LONGEST_PACKET = 300
};

struct packet {
    struct packet *next;
    size_t length;
    unsigned char bytes[];
};

struct queue {
    rrmm_heap_t *heap;
    struct packet *oldest, **end;
    unsigned long sent_bytes, dropped;
};

static int remove_oldest(struct queue *queue)
{
    struct packet *packet = queue->oldest;

    queue->oldest = packet->next;
    if (queue->oldest == NULL)
        queue->end = &queue->oldest;
    return rrmm_heap_free(queue->heap, packet);
}

static int record(struct queue *queue, int value, size_t length)
{
    struct packet *packet;

    while ((packet = rrmm_heap_alloc(queue->heap, sizeof *packet + length)) == NULL) {
        const int error = errno == ENOMEM && queue->oldest != NULL ? remove_oldest(queue) : errno;
        if (error != 0)
            return error;
        queue->dropped++;
    }
    packet->next = NULL;
    packet->length = length;
    memset(packet->bytes, value, length);
    *queue->end = packet;
    queue->end = &packet->next;
    return 0;
}

static int transmit(struct queue *queue)
{
    int error = 0;

    for (int i = 0; i < PACKETS_PER_TICK && queue->oldest != NULL && error == 0; i++) {
        queue->sent_bytes += queue->oldest->length;
        error = remove_oldest(queue);
    }
    return error;
}

int main(void)
{
    static unsigned char memory[64 * 1024];
    struct queue queue = {.end = &queue.oldest};
    rrmm_heap_stats_t stats;
    int error = rrmm_heap_init(&queue.heap, memory, sizeof memory, RRMM_HEAP_SINGLE_THREAD);

    for (int tick = 0; tick < TICKS && error == 0; tick++) {
        error = record(&queue, tick, (size_t)(tick * tick % LONGEST_PACKET));
        if (error == 0 && tick % ORBIT >= ORBIT / 2)
            error = transmit(&queue);
        if (error == 0)
            error = rrmm_scrub(queue.heap, SCRUB_BYTES_PER_TICK);
    }
    if (error == 0)
        error = rrmm_heap_check(queue.heap);
    if (error == 0)
        error = rrmm_heap_stats(queue.heap, &stats);
    rrmm_heap_destroy(queue.heap);
    if (error != 0) {
        fprintf(stderr, "heap: %s\n", strerror(error));
        return 1;
    }
    printf("sent %lu bytes, dropped %lu packets; at most %zu of %zu bytes were in use\n",
           queue.sent_bytes, queue.dropped, stats.peak_used, stats.capacity);
    printf("scrubbed %llu times; the largest request that fits now is %llu bytes\n",
           (unsigned long long)stats.scrub_passes, (unsigned long long)stats.largest_alloc);
    return 0;
}
