/* A key-value service in plain C: a chained hash table, behind GET and SET of redis's protocol on
 * a local socket. It serves one client, and ends when that leaves. */
#include "bench.h"

#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    BUCKETS = 1 << 17,
    INPUT_SIZE = 1 << 14
};

typedef struct {
    char *bytes;
    size_t size;
} text_t;

typedef struct record {
    struct record *next;
    text_t key, value;
} record_t;

static record_t **buckets;
static FILE *output;
static struct {
    int fd;
    size_t at, end;
    char bytes[INPUT_SIZE];
} input;

static char next_byte(void)
{
    if (input.at == input.end) {
        fflush(output);
        const ssize_t size = read(input.fd, input.bytes, sizeof input.bytes);
        if (size <= 0)
            exit(EXIT_SUCCESS);
        input.at = 0;
        input.end = (size_t)size;
    }
    return input.bytes[input.at++];
}

/* Reads a line such as "*3" or "$1000". */
static size_t next_number(void)
{
    size_t number = 0;
    for (char byte; (byte = next_byte()) != '\n';)
        if (byte >= '0')
            number = number * 10 + (size_t)(byte - '0');
    return number;
}

static text_t next_text(void)
{
    text_t text = {.size = next_number()};
    text.bytes = malloc(text.size + 1);
    bench_require(text.bytes != NULL, "malloc");
    for (size_t i = 0; i < text.size; i++)
        text.bytes[i] = next_byte();
    next_number();
    return text;
}

static record_t **place_of(text_t key)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < key.size; i++)
        hash = hash * 257 + (uint8_t)key.bytes[i];
    record_t **place = &buckets[bench_random(&hash) % BUCKETS];
    while (*place != NULL && ((*place)->key.size != key.size ||
                              memcmp((*place)->key.bytes, key.bytes, key.size) != 0))
        place = &(*place)->next;
    return place;
}

static void serve(void)
{
    const bool set = next_number() == 3;
    free(next_text().bytes);
    text_t key = next_text();
    record_t **place = place_of(key);
    if (set && *place == NULL) {
        *place = calloc(1, sizeof **place);
        bench_require(*place != NULL, "calloc");
        (*place)->key = key;
        key.bytes = NULL;
    }
    if (set) {
        free((*place)->value.bytes);
        (*place)->value = next_text();
        fputs("+OK\r\n", output);
    } else if (*place == NULL) {
        fputs("$-1\r\n", output);
    } else {
        fprintf(output, "$%zu\r\n", (*place)->value.size);
        fwrite((*place)->value.bytes, 1, (*place)->value.size, output);
        fputs("\r\n", output);
    }
    free(key.bytes);
}

int main(int argc, char **argv)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    bench_require(argc == 2 && strlen(argv[1]) < sizeof address.sun_path, "usage: service SOCKET");
    memcpy(address.sun_path, argv[1], strlen(argv[1]));
    const int listener = socket(AF_UNIX, SOCK_STREAM, 0);
    bench_require(bind(listener, (struct sockaddr *)&address, sizeof address) == 0 &&
                      listen(listener, 1) == 0,
                  "listening");
    input.fd = accept(listener, NULL, NULL);
    output = fdopen(input.fd, "w");
    buckets = calloc(BUCKETS, sizeof(record_t *));
    bench_require(output != NULL && buckets != NULL, "starting");
    for (;;)
        serve();
}
