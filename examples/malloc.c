/* Sorts the words of its arguments, or of a proverb, and reports what that cost in memory.
 *
 *   cc malloc.c $(pkg-config --cflags --libs rrmm)
 *   RRMM_OPTIONS=check=1 ./a.out
 *
 * The last include is all that moves this file's allocations to rrmm. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <rrmm/override.h>

struct words {
    char **list;
    size_t count, room;
};

static int add_word(struct words *words, const char *text, size_t length)
{
    if (words->count == words->room) {
        const size_t room = 2 * words->room + 4;
        char **list = reallocarray(words->list, room, sizeof *list);
        if (list == NULL)
            return -1;
        words->list = list;
        words->room = room;
    }
    char *word = strndup(text, length);
    if (word == NULL)
        return -1;
    words->list[words->count++] = word;
    return 0;
}

static int add_words(struct words *words, const char *text)
{
    for (size_t length; *(text += strspn(text, " ")) != '\0'; text += length) {
        length = strcspn(text, " ");
        if (add_word(words, text, length) != 0)
            return -1;
    }
    return 0;
}

static int compare(const void *left, const void *right)
{
    return strcmp(*(char *const *)left, *(char *const *)right);
}

int main(int argc, char **argv)
{
    struct words words = {0};
    int error = argc > 1 ? 0 : add_words(&words, "many hands make light work");
    for (int i = 1; i < argc && error == 0; i++)
        error = add_words(&words, argv[i]);
    if (error != 0) {
        perror("words");
        return EXIT_FAILURE;
    }

    if (words.count > 0)
        qsort(words.list, words.count, sizeof *words.list, compare);
    for (size_t i = 0; i < words.count; i++)
        puts(words.list[i]);

    rrmm_stats_t stats;
    rrmm_stats(&stats);
    printf("%zu words take %zu bytes, in a heap of %zu resident bytes\n", words.count,
           stats.live_bytes, stats.resident_bytes);

    for (size_t i = 0; i < words.count; i++)
        free(words.list[i]);
    free(words.list);
    return EXIT_SUCCESS;
}
