/* How the load generator stores and fetches a record in each kind of server. */
#ifndef BENCH_PROTOCOL_H
#define BENCH_PROTOCOL_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

enum {
    VALUE_SIZE = 1000,
    MOST_ANSWER = 1 << 16
};

typedef struct {
    FILE *from, *to;
} connection_t;

typedef struct {
    bool succeeded;
    size_t size; /* of the value, if there is one */
    char value[MOST_ANSWER];
} answer_t;

/* `begin` and `receive` give false if the server has gone, hangs, or has left the protocol. */
typedef struct {
    const char *name;
    bool (*begin)(connection_t connection); /* or NULL */
    /* Buffers a write of VALUE_SIZE printable characters, or a read if `value` is NULL. */
    void (*send)(FILE *to, uint32_t key, const char *value);
    bool (*receive)(FILE *from, answer_t *answer);
} protocol_t;

/* NULL if there is none of that name. */
const protocol_t *find_protocol(const char *name);

#endif
