/* zmodem_terminal, against a session of our own at the far end. */
#include <zmodem/zmodem.h>

#include "check.h"

#define ZRQINIT "**\030B00000000000000\r\212\021"

static zmodem_terminal *terminal;
/* All that the terminal has said, with its notices in brackets. */
static char screen[256];
static int (*on_question)(void);
static int trace_lines;

static void show(void *user, const void *text, size_t size)
{
    EQUAL(zmodem_terminal_cancel(terminal), ZMODEM_ERROR_REENTRY);
    EQUAL(zmodem_terminal_free(terminal), ZMODEM_ERROR_REENTRY);
    strncat(user, text, size);
}

static void ask(void *user, int question)
{
    sprintf(strchr(user, 0), "[ask %d]", question);
    if (on_question)
        EQUAL(on_question(), 0);
}

static void ended(void *user, const zmodem_error *result)
{
    sprintf(strchr(user, 0), "[end %d]", result->code);
}

static void count_line(void *user, const char *line)
{
    trace_lines++;
}

static void begin(int (*answer)(void))
{
    zmodem_screen table = {sizeof table, screen, show, ask, ended};
    FILE *file = fopen("sent", "w");

    CHECK(file && fputs("content", file) >= 0 && fclose(file) == 0);
    on_question = answer;
    EQUAL(zmodem_terminal_new(&terminal, &table), 0);
}

static void feed(const char *text)
{
    EQUAL(zmodem_terminal_feed(terminal, 0, text, strlen(text)), 0);
}

/* Runs `far` to its end, which is followed by a prompt. A copy of the file must then be there. */
static void converse(zmodem_session *far)
{
    char bytes[512];
    size_t size, used;
    uint64_t now;
    FILE *copy;

    for (now = 0; zmodem_session_result(far, NULL) == ZMODEM_RUNNING; now++) {
        EQUAL(zmodem_session_take_output(far, now, bytes, sizeof bytes, &size), 0);
        EQUAL(zmodem_terminal_feed(terminal, now, bytes, size), 0);
        EQUAL(zmodem_terminal_take_output(terminal, now, bytes, sizeof bytes, &size), 0);
        EQUAL(zmodem_session_feed(far, now, bytes, size, &used), 0);
    }
    EQUAL(zmodem_session_result(far, NULL), 0);
    feed("$ ");
    CHECK((copy = fopen("sent.1", "r")) && fgets(bytes, sizeof bytes, copy) && fclose(copy) == 0);
    CHECK(strcmp(bytes, "content") == 0);
    EQUAL(zmodem_session_free(far), 0);
    EQUAL(zmodem_terminal_free(terminal), 0);
}

static const char *const paths[] = {"sent"};

static int receive_here(void)
{
    zmodem_options options = ZMODEM_OPTIONS_INIT;

    options.trace = count_line;
    return zmodem_terminal_receive(terminal, ".", &options, NULL);
}

static int send_after_mistakes(void)
{
    zmodem_error error;

    EQUAL(zmodem_terminal_receive(terminal, ".", NULL, &error), ZMODEM_ERROR_WRONG_STATE);
    CHECK(strstr(error.message, "an upload needs a new sender"));
    EQUAL(zmodem_terminal_send(terminal, &(const char *){"no"}, 1, NULL, NULL), ZMODEM_ERROR_FILE);
    EQUAL(zmodem_terminal_state(terminal), ZMODEM_TERMINAL_UPLOAD);
    return zmodem_terminal_send(terminal, paths, 1, NULL, NULL);
}

static int free_it(void)
{
    return zmodem_terminal_free(terminal);
}

CASE(a_terminals_download_is_answered_within_the_question_and_traced)
{
    zmodem_session *far;

    begin(receive_here);
    EQUAL(zmodem_sender_new_paths(&far, paths, 1, NULL, NULL), 0);
    converse(far);
    CHECK(strcmp(screen, "rz\r[ask 1][end 0]$ ") == 0 && trace_lines > 6);
}

CASE(a_wrong_answer_leaves_a_terminals_question_standing)
{
    zmodem_session *far;

    begin(send_after_mistakes);
    EQUAL(zmodem_receiver_new_directory(&far, ".", NULL, NULL), 0);
    converse(far);
    CHECK(strcmp(screen, "[ask 2][end 0]$ ") == 0);
}

CASE(a_terminals_question_is_dismissed_refused_or_withdrawn)
{
    uint64_t deadline;

    begin(NULL);
    feed(ZRQINIT);
    EQUAL(zmodem_terminal_dismiss(terminal), 0);
    EQUAL(zmodem_terminal_dismiss(terminal), ZMODEM_ERROR_WRONG_STATE);
    feed(ZRQINIT);
    EQUAL(zmodem_terminal_cancel(terminal), 0);
    feed(ZRQINIT);
    feed("\030\030\030\030\030\b\b$ ");
    CHECK(!strcmp(screen, "[ask 1]" ZRQINIT "[ask 1][end -3][ask 1][ask 0][end -4]$ "));
    CHECK(zmodem_terminal_deadline(terminal, &deadline) == 0 && deadline == ZMODEM_UNKNOWN);
    EQUAL(zmodem_terminal_free(terminal), 0);
}

CASE(a_terminal_is_freed_in_mid_transfer_or_within_its_question)
{
    begin(receive_here);
    feed(ZRQINIT);
    EQUAL(zmodem_terminal_state(terminal), ZMODEM_TERMINAL_TRANSFER);
    EQUAL(receive_here(), ZMODEM_ERROR_WRONG_STATE);
    EQUAL(zmodem_terminal_free(terminal), 0);
    begin(free_it);
    feed(ZRQINIT);
}

CASE(a_terminal_refuses_what_is_null_or_unknown)
{
    zmodem_screen blind = ZMODEM_SCREEN_INIT;
    const int invalid = ZMODEM_ERROR_INVALID_ARGUMENT;

    EQUAL(zmodem_terminal_new(&terminal, &blind), invalid);
    EQUAL(zmodem_terminal_new(&terminal, NULL), invalid);
    EQUAL(zmodem_terminal_state(NULL), invalid);
    EQUAL(zmodem_terminal_receive(NULL, ".", NULL, NULL), invalid);
    EQUAL(zmodem_terminal_free(NULL), 0);
    begin(NULL);
    EQUAL(zmodem_terminal_feed(terminal, 0, NULL, 1), invalid);
    EQUAL(zmodem_terminal_take_output(terminal, 0, screen, 1, NULL), invalid);
    EQUAL(zmodem_terminal_deadline(terminal, NULL), invalid);
    EQUAL(zmodem_terminal_start(terminal, NULL, NULL), invalid);
    EQUAL(zmodem_terminal_disconnect(terminal, 1), invalid);
    EQUAL(zmodem_terminal_free(terminal), 0);
}
