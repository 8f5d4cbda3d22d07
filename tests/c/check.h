/* Named cases: `program NAME` runs one, and test_cases.py runs them all. */
#ifndef CHECK_H
#define CHECK_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition)                                                                           \
    ((condition) ? (void)0                                                                         \
                 : (fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), abort()))

#define EQUAL(actual, expected) check_equal((actual), (expected), #actual, __FILE__, __LINE__)

static inline void check_equal(long long actual, long long expected, const char *what,
                               const char *file, int line)
{
    if (actual != expected) {
        fprintf(stderr, "%s:%d: %s is %lld, not %lld\n", file, line, what, actual, expected);
        abort();
    }
}

static struct {
    const char *name;
    void (*run)(void);
} cases[64];
static size_t case_count;

#define CASE(title)                                                                                \
    static void title(void);                                                                       \
    __attribute__((constructor)) static void add_##title(void)                                     \
    {                                                                                              \
        cases[case_count].name = #title;                                                           \
        cases[case_count++].run = title;                                                           \
    }                                                                                              \
    static void title(void)

int main(int argc, char **argv)
{
    size_t ran = 0;

    for (size_t at = 0; at < case_count; at++) {
        if (argc == 1 || strcmp(argv[1], cases[at].name) == 0) {
            cases[at].run();
            ran++;
        }
    }
    return ran == 0;
}

#endif
