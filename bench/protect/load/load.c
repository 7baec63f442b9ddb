/* The one client of a service. It knows what each record should hold, and checks every answer.
 *
 *     load redis|http|postgres SOCKET RECORDS SEED
 *
 * It stores every record, and then obeys lines on standard input:
 *
 *     traffic RATE SECONDS   paced requests, one at a time, for keys drawn by Zipf's law
 *     verify                 reads every record, and stores the wrong ones again
 *
 * After each of the three it prints the wrong answers so far; and, for traffic, the requests a
 * second and the median and 99th percentile of their times, in microseconds. A record that is wrong
 * counts once until it is next written. If the service fails, it ends with status 1. */
#include "bench.h"
#include "protocol.h"

#include <inttypes.h>
#include <math.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#define ZIPF_EXPONENT 0.99

enum {
    MOST_RECORDS = 1 << 20,
    WRITE_PERCENT = 5,
    PIPELINE = 50, /* requests in flight, outside traffic; it divides the records */
    PATTERNS = 1 << 16,
    MOST_REQUESTS = 1 << 24,
    TIMEOUT_SECONDS = 5,
    CONNECT_SECONDS = 20,
    CONNECT_PAUSE_US = 20000
};

static const protocol_t *protocol;
static connection_t connection;
static uint32_t record_count;
static uint64_t random_state, wrong_answers;
static char letters[PATTERNS + VALUE_SIZE];

static struct {
    uint32_t version;
    bool wrong;
} records[MOST_RECORDS];

/* By rank: the key, and the summed weights of the ranks up to it. */
static uint32_t ranked_keys[MOST_RECORDS];
static double ranked_weights[MOST_RECORDS];

static void prepare(void)
{
    for (size_t i = 0; i < sizeof letters; i++)
        letters[i] = (char)('a' + bench_random_below(&random_state, 26));
    double sum = 0;
    for (uint32_t rank = 0; rank < record_count; rank++) {
        const uint32_t other = bench_random_below(&random_state, rank + 1);
        ranked_keys[rank] = ranked_keys[other];
        ranked_keys[other] = rank;
        ranked_weights[rank] = sum += pow(rank + 1, -ZIPF_EXPONENT);
    }
}

static uint32_t draw_key(void)
{
    const double point =
        (double)bench_random(&random_state) * 0x1p-64 * ranked_weights[record_count - 1];
    size_t low = 0, high = record_count - 1;
    while (low < high) {
        const size_t middle = (low + high) / 2;
        if (ranked_weights[middle] < point)
            low = middle + 1;
        else
            high = middle;
    }
    return ranked_keys[low];
}

/* It starts with "<KEY>", by which harm.py finds it in a server's memory. */
static const char *value_of(uint32_t key)
{
    static char value[VALUE_SIZE];
    const size_t head = (size_t)snprintf(value, sizeof value, "<%08" PRIu32 ">", key);
    uint64_t seed = (uint64_t)key << 32 | records[key].version;
    memcpy(value + head, letters + bench_random_below(&seed, PATTERNS), sizeof value - head);
    return value;
}

static void send_request(uint32_t key, bool write)
{
    if (write) {
        records[key].version++;
        records[key].wrong = false;
    }
    protocol->send(connection.to, key, write ? value_of(key) : NULL);
}

static const answer_t *await_answer(void)
{
    static answer_t answer;
    bench_require(fflush(connection.to) == 0 && protocol->receive(connection.from, &answer),
                  "the service has crashed, hangs, or has left the protocol");
    return &answer;
}

static void check(uint32_t key, bool write, const answer_t *answer)
{
    const bool right =
        answer->succeeded && (write || (answer->size == VALUE_SIZE &&
                                        memcmp(answer->value, value_of(key), VALUE_SIZE) == 0));
    if (!right && !records[key].wrong) {
        records[key].wrong = true;
        wrong_answers++;
    }
}

/* Tells the microseconds from sending to the end of the answer. */
static double ask(uint32_t key, bool write)
{
    send_request(key, write);
    const uint64_t sent = bench_now_ns();
    const answer_t *answer = await_answer();
    const double seconds = bench_seconds_since(sent);
    check(key, write, answer);
    return seconds * 1e6;
}

static void ask_for_all(bool write)
{
    for (uint32_t first = 0; first < record_count; first += PIPELINE) {
        for (uint32_t key = first; key < first + PIPELINE; key++)
            send_request(key, write);
        for (uint32_t key = first; key < first + PIPELINE; key++)
            check(key, write, await_answer());
    }
}

static void verify(void)
{
    ask_for_all(false);
    for (uint32_t key = 0; key < record_count; key++) {
        if (records[key].wrong) {
            ask(key, true);
            ask(key, false);
            bench_require(!records[key].wrong, "the service no longer stores a record");
        }
    }
    printf("%" PRIu64 "\n", wrong_answers);
}

static void sleep_until(uint64_t ns)
{
    const struct timespec until = {(time_t)(ns / BENCH_NS_PER_SECOND),
                                   (long)(ns % BENCH_NS_PER_SECOND)};
    if (bench_now_ns() < ns)
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL);
}

/* A request that is late is sent at once, so that the rate holds on average. */
static void make_traffic(double rate, double seconds)
{
    bench_require(rate > 0 && rate * seconds >= 1 && rate * seconds <= MOST_REQUESTS,
                  "bad traffic");
    const size_t most = (size_t)(rate * seconds);
    double *times = malloc(most * sizeof *times);
    bench_require(times != NULL, "malloc");
    const uint64_t start = bench_now_ns();
    size_t count = 0;
    do {
        const uint32_t key = draw_key();
        times[count++] = ask(key, bench_random_below(&random_state, 100) < WRITE_PERCENT);
        sleep_until(start + (uint64_t)((double)count / rate * (double)BENCH_NS_PER_SECOND));
    } while (count < most && bench_seconds_since(start) < seconds);
    const double reached = (double)count / bench_seconds_since(start);
    const double median = bench_median(times, count);
    printf("%" PRIu64 " %f %f %f\n", wrong_answers, reached, median, times[count * 99 / 100]);
    free(times);
}

static bool try_to_connect(const struct sockaddr_un *address)
{
    static char input[MOST_ANSWER], output[MOST_ANSWER];
    const struct timeval timeout = {.tv_sec = TIMEOUT_SECONDS};
    const int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    connection = (connection_t){fdopen(fd, "r"), fdopen(dup(fd), "w")};
    bench_require(connection.from != NULL && connection.to != NULL &&
                      setvbuf(connection.from, input, _IOFBF, sizeof input) == 0 &&
                      setvbuf(connection.to, output, _IOFBF, sizeof output) == 0 &&
                      setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout) == 0 &&
                      setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout) == 0,
                  "opening a socket");
    if (connect(fd, (const struct sockaddr *)address, sizeof *address) == 0 &&
        (protocol->begin == NULL || protocol->begin(connection)))
        return true;
    fclose(connection.from);
    fclose(connection.to);
    return false;
}

static void obey(const char *line)
{
    static const char traffic[] = "traffic ";
    if (strcmp(line, "verify\n") == 0) {
        verify();
        return;
    }
    bench_require(strncmp(line, traffic, strlen(traffic)) == 0, "unknown command");
    char *rest;
    const double rate = strtod(line + strlen(traffic), &rest);
    make_traffic(rate, strtod(rest, NULL));
}

int main(int argc, char **argv)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    protocol = argc == 5 ? find_protocol(argv[1]) : NULL;
    bench_require(protocol != NULL && strlen(argv[2]) < sizeof address.sun_path,
                  "usage: load redis|http|postgres SOCKET RECORDS SEED");
    memcpy(address.sun_path, argv[2], strlen(argv[2]));
    record_count = (uint32_t)strtoul(argv[3], NULL, 10);
    bench_require(record_count != 0 && record_count <= MOST_RECORDS && record_count % PIPELINE == 0,
                  "RECORDS must be a multiple of 50, up to a million");
    random_state = strtoull(argv[4], NULL, 10);
    signal(SIGPIPE, SIG_IGN);
    /* The default slack is a whole pause at 20,000 requests a second. */
    prctl(PR_SET_TIMERSLACK, 1UL, 0UL, 0UL, 0UL);
    setvbuf(stdout, NULL, _IOLBF, 0);
    prepare();
    const uint64_t start = bench_now_ns();
    while (!try_to_connect(&address)) {
        bench_require(bench_seconds_since(start) < CONNECT_SECONDS, "the service does not start");
        usleep(CONNECT_PAUSE_US);
    }
    ask_for_all(true);
    printf("%" PRIu64 "\n", wrong_answers);
    for (char line[64]; fgets(line, sizeof line, stdin) != NULL;)
        obey(line);
    return 0;
}
