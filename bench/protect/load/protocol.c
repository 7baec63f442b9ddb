/* The client's side of redis's protocol, of HTTP, and of PostgreSQL's simple queries. */
#include "protocol.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    LINE_SIZE = 256
};

static bool read_value(FILE *from, size_t size, answer_t *answer)
{
    answer->size = size;
    return size <= MOST_ANSWER && fread(answer->value, 1, size, from) == size;
}

static void send_redis(FILE *to, uint32_t key, const char *value)
{
    if (value != NULL)
        fprintf(to, "*3\r\n$3\r\nSET\r\n$8\r\n%08" PRIu32 "\r\n$%d\r\n%.*s\r\n", key, VALUE_SIZE,
                VALUE_SIZE, value);
    else
        fprintf(to, "*2\r\n$3\r\nGET\r\n$8\r\n%08" PRIu32 "\r\n", key);
}

static bool receive_redis(FILE *from, answer_t *answer)
{
    char line[LINE_SIZE];
    if (fgets(line, sizeof line, from) == NULL)
        return false;
    const bool has_value = line[0] == '$' && line[1] != '-';
    answer->succeeded = has_value || strcmp(line, "+OK\r\n") == 0;
    answer->size = 0;
    if (!has_value)
        return line[0] == '$' || line[0] == '+' || line[0] == '-';
    return read_value(from, strtoul(line + 1, NULL, 10), answer) && getc(from) == '\r' &&
           getc(from) == '\n';
}

static void send_http(FILE *to, uint32_t key, const char *value)
{
    fprintf(to, "%s /%08" PRIu32 " HTTP/1.1\r\nHost: localhost\r\n", value != NULL ? "PUT" : "GET",
            key);
    if (value != NULL)
        fprintf(to, "Content-Length: %d\r\n\r\n%.*s", VALUE_SIZE, VALUE_SIZE, value);
    else
        fputs("\r\n", to);
}

static bool receive_http(FILE *from, answer_t *answer)
{
    static const char success[] = "HTTP/1.1 2", length[] = "Content-Length:";
    char line[LINE_SIZE];
    size_t size = 0;
    answer->succeeded = false;
    while (fgets(line, sizeof line, from) != NULL) {
        if (strcmp(line, "\r\n") == 0)
            return read_value(from, size, answer);
        if (strncmp(line, success, strlen(success)) == 0)
            answer->succeeded = true;
        if (strncmp(line, length, strlen(length)) == 0)
            size = strtoul(line + strlen(length), NULL, 10);
    }
    return false;
}

/* A message of PostgreSQL's, after its type: the length, which counts itself, and the body. */
static void send_message(FILE *to, const char *body, size_t size)
{
    const uint32_t length = htonl((uint32_t)(sizeof length + size));
    fwrite(&length, sizeof length, 1, to);
    fwrite(body, 1, size, to);
}

static void send_query(FILE *to, const char *query)
{
    putc('Q', to);
    send_message(to, query, strlen(query) + 1);
}

static void send_postgres(FILE *to, uint32_t key, const char *value)
{
    char query[VALUE_SIZE + LINE_SIZE];
    if (value != NULL)
        snprintf(query, sizeof query,
                 "INSERT INTO records VALUES (%" PRIu32 ", '%.*s') "
                 "ON CONFLICT (key) DO UPDATE SET value = excluded.value",
                 key, VALUE_SIZE, value);
    else
        snprintf(query, sizeof query, "SELECT value FROM records WHERE key = %" PRIu32, key);
    send_query(to, query);
}

/* Reads as far as ReadyForQuery. A row starts with its count of columns and the value's length. */
static bool receive_postgres(FILE *from, answer_t *answer)
{
    char skipped[MOST_ANSWER];
    answer->succeeded = true;
    answer->size = 0;
    for (int type = 0; type != 'Z';) {
        uint32_t length;
        type = getc(from);
        if (type == EOF || fread(&length, sizeof length, 1, from) != 1)
            return false;
        const size_t size = ntohl(length) - sizeof length;
        const size_t skip = type == 'D' ? sizeof(uint16_t) + sizeof(uint32_t) : size;
        if (skip > sizeof skipped || fread(skipped, 1, skip, from) != skip ||
            (type == 'D' && !read_value(from, size - skip, answer)))
            return false;
        answer->succeeded = answer->succeeded && type != 'E';
    }
    return true;
}

static bool is_acknowledged(connection_t connection)
{
    static answer_t answer;
    return fflush(connection.to) == 0 && receive_postgres(connection.from, &answer) &&
           answer.succeeded;
}

static bool begin_postgres(connection_t connection)
{
    static const char start[] = "\0\3\0\0user\0bench\0database\0postgres\0"; /* version 3.0 */
    send_message(connection.to, start, sizeof start);
    if (!is_acknowledged(connection))
        return false;
    send_query(connection.to, "CREATE TABLE records (key integer PRIMARY KEY, value text)");
    return is_acknowledged(connection);
}

const protocol_t *find_protocol(const char *name)
{
    static const protocol_t known[] = {
        {"redis", NULL, send_redis, receive_redis},
        {"http", NULL, send_http, receive_http},
        {"postgres", begin_postgres, send_postgres, receive_postgres}};
    for (size_t i = 0; i < sizeof known / sizeof *known; i++)
        if (strcmp(known[i].name, name) == 0)
            return &known[i];
    return NULL;
}
