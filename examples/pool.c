/* Prints the longest line of each file named on the command line.
 *
 * One pool lasts as long as the program. A subpool holds all that one file needs, the open stream
 * too, and is cleared for the next: no path through the code frees or closes anything.
 *
 *     cc pool.c $(pkg-config --cflags --libs rrmm) && ./a.out pool.c */
#include <rrmm/pool.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int out_of_memory(int error)
{
    fprintf(stderr, "pool: %s\n", strerror(error));
    exit(EXIT_FAILURE);
}

static int close_stream(void *stream)
{
    return fclose(stream);
}

/* The stream's next line, of any length and without its newline; NULL at the end. */
static char *read_line(rrmm_pool_t *pool, FILE *stream)
{
    char part[BUFSIZ];
    char *line = NULL;
    while (fgets(part, sizeof part, stream) != NULL) {
        const size_t length = strcspn(part, "\n");
        char *copy = rrmm_pstrndup(pool, part, length);
        line = line == NULL ? copy : rrmm_pstrcat(pool, line, copy, (char *)NULL);
        if (part[length] == '\n')
            break;
    }
    return line;
}

/* A summary that lives in `results`; NULL if the stream cannot be read. */
static const char *summarise(rrmm_pool_t *results, rrmm_pool_t *scratch, FILE *stream)
{
    if (stream == NULL)
        return NULL;
    rrmm_pool_cleanup_register(scratch, stream, close_stream);
    size_t count = 0;
    const char *longest = "";
    for (const char *line; (line = read_line(scratch, stream)) != NULL; count++) {
        if (strlen(line) > strlen(longest))
            longest = line;
    }
    if (ferror(stream))
        return NULL;
    return rrmm_psprintf(results, "%zu lines, the longest: %s", count, longest);
}

int main(int argc, char **argv)
{
    rrmm_pool_t *program;
    rrmm_pool_t *scratch;
    if (rrmm_pool_create(&program, NULL) != 0)
        return EXIT_FAILURE;
    /* From here on no call on these pools can fail and return. */
    rrmm_pool_abort_set(out_of_memory, program);
    rrmm_pool_create(&scratch, program);

    int status = EXIT_SUCCESS;
    const char **summaries = rrmm_pcalloc(program, (size_t)argc * sizeof *summaries);
    for (int i = 1; i < argc; i++) {
        summaries[i] = summarise(program, scratch, fopen(argv[i], "r"));
        if (summaries[i] == NULL) {
            perror(argv[i]);
            status = EXIT_FAILURE;
        }
        rrmm_pool_clear(scratch);
    }
    for (int i = 1; i < argc; i++) {
        if (summaries[i] != NULL)
            printf("%s: %s\n", argv[i], summaries[i]);
    }
    rrmm_pool_destroy(program);
    return status;
}
