/*
 * terminal [COMMAND...]: a small terminal on poll and the non-blocking API. It runs a shell on a
 * pseudo-terminal; `sz FILE` or `rz` there brings a question, then a progress line. Ctrl-C cancels.
 */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pty.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>
#include <zmodem/zmodem.h>

enum { CTRL_C = 0x03, ESCAPE = 0x1b, DELETE = 0x7f };

/* Bytes from `start` to `end` are waiting. It is refilled only when empty. */
struct buffer {
    char bytes[16384];
    size_t start, end;
};

static struct buffer from_shell, to_shell;
static zmodem_detector detector;
static zmodem_session *session;
/* The detection that the user is being asked about, and the answer so far. */
static int question;
static char answer[1024];
static size_t answer_size;
/* The file in transit, safe to show. */
static char name[48];

static size_t waiting(const struct buffer *buffer)
{
    return buffer->end - buffer->start;
}

static uint64_t now_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * (uint64_t)1000 + now.tv_nsec / 1000000;
}

static void show(void *user, const void *text, size_t size)
{
    (void)user;
    fwrite(text, 1, size, stdout);
}

static int on_event(void *user, zmodem_event *event)
{
    (void)user;
    if (event->kind == ZMODEM_EVENT_OFFER) {
        const zmodem_file_info *info = event->offer->info;
        zmodem_printable(info->name, info->name_size, name, sizeof name);
    } else if (event->kind == ZMODEM_EVENT_PROGRESS) {
        const zmodem_progress *progress = event->progress;
        printf("\r\033[K%s: %llu bytes", name, (unsigned long long)progress->confirmed);
        if (progress->size != ZMODEM_UNKNOWN && progress->size != 0)
            printf(", %.0f%%", 100.0 * progress->confirmed / progress->size);
    } else if (event->kind == ZMODEM_EVENT_FINISHED) {
        const char *outcome = event->outcome == ZMODEM_OUTCOME_DONE      ? "done"
                              : event->outcome == ZMODEM_OUTCOME_SKIPPED ? "skipped"
                                                                         : "failed";
        printf("\r\033[K%s: %s\r\n", name, outcome);
    }
    return ZMODEM_REPLY_CONTINUE;
}

/* The header may be only a replayed log, so it becomes text and nothing is sent. */
static void dismiss(void)
{
    const void *text;
    size_t size;

    zmodem_detector_dismiss(&detector, &text, &size);
    show(NULL, text, size);
    question = ZMODEM_DETECTION_NONE;
}

/* Starts the session that was asked about. Declining takes one too, to tell the far end. */
static void start_session(int agreed)
{
    zmodem_options options = {.struct_size = sizeof options, .observer = on_event, .no_invite = 1};
    const void *header;
    size_t size, used;
    zmodem_error error;

    printf("\r\n");
    if (question == ZMODEM_DETECTION_DOWNLOAD)
        zmodem_receiver_new_directory(&session, ".", &options, &error);
    else
        zmodem_sender_new_paths(&session, &(const char *){answer}, agreed, &options, &error);
    if (error.code != ZMODEM_OK) {
        printf("%s\r\n", error.message);
        zmodem_sender_new_paths(&session, NULL, 0, &options, NULL);
    }
    zmodem_detector_header(&detector, &header, &size);
    zmodem_session_feed(session, now_ms(), header, size, &used);
    if (!agreed || error.code != ZMODEM_OK)
        zmodem_session_cancel(session);
    question = ZMODEM_DETECTION_NONE;
}

static void answer_question(char key)
{
    if (key == ESCAPE) {
        printf("\r\n");
        dismiss();
    } else if (question == ZMODEM_DETECTION_DOWNLOAD) {
        start_session(key == 'y');
    } else if (key == '\r' || key == CTRL_C) {
        answer[answer_size] = '\0';
        start_session(key == '\r' && answer_size > 0);
    } else if (key == DELETE && answer_size > 0) {
        answer_size--;
        printf("\b \b");
    } else if ((unsigned char)key >= ' ' && key != DELETE && answer_size + 1 < sizeof answer) {
        putchar(answer[answer_size++] = key);
    }
}

static void take_key(char key)
{
    if (question)
        answer_question(key);
    else if (session && key == CTRL_C)
        zmodem_session_cancel(session);
    else if (!session && to_shell.end < sizeof to_shell.bytes)
        to_shell.bytes[to_shell.end++] = key;
}

/* Shows the shell's text up to the start of a transfer. The rest waits for the answer. */
static void run_detector(void)
{
    size_t used;

    question = zmodem_detector_feed(&detector, from_shell.bytes + from_shell.start,
                                    waiting(&from_shell), &used, show, NULL);
    from_shell.start += used;
    answer_size = 0;
    if (question == ZMODEM_DETECTION_DOWNLOAD)
        printf("\r\033[KReceive files here? (y, n, or Esc to ignore) ");
    else if (question == ZMODEM_DETECTION_UPLOAD)
        printf("\r\033[KFile to send (or Esc to ignore): ");
}

static void end_session(const zmodem_error *error)
{
    const void *text;
    size_t size, used;

    if (error->code != ZMODEM_OK)
        printf("Transfer failed: %s\r\n", error->message);
    zmodem_session_leftover(session, &text, &size);
    /* These few bytes may be the start of the next transfer's header. */
    zmodem_detector_feed(&detector, text, size, &used, show, NULL);
    zmodem_session_free(session);
    session = NULL;
}

/* Returns how long poll may wait. */
static int run_session(void)
{
    uint64_t now = now_ms(), deadline;
    zmodem_error error;
    size_t count;

    zmodem_session_feed(session, now, from_shell.bytes + from_shell.start, waiting(&from_shell),
                        &count);
    from_shell.start += count;

    if (zmodem_session_take_signal(session) == ZMODEM_SIGNAL_PURGE)
        to_shell.start = to_shell.end = 0;
    zmodem_session_take_output(session, now, to_shell.bytes + to_shell.end,
                               sizeof to_shell.bytes - to_shell.end, &count);
    to_shell.end += count;

    if (zmodem_session_result(session, &error) != ZMODEM_RUNNING) {
        end_session(&error);
        return 0;
    }
    zmodem_session_deadline(session, &deadline);
    return deadline <= now ? 0 : deadline - now < 1000 ? (int)(deadline - now) : 1000;
}

/* Waits for the keyboard or the shell, and moves bytes. Returns 0 once either has gone. */
static int exchange(int shell, int timeout)
{
    short wanted = (waiting(&from_shell) ? 0 : POLLIN) | (waiting(&to_shell) ? POLLOUT : 0);
    int has_room = session || question || to_shell.end < sizeof to_shell.bytes;
    struct pollfd fds[] = {{has_room ? STDIN_FILENO : -1, POLLIN, 0},
                           {wanted ? shell : -1, wanted, 0}};
    ssize_t count;
    char key;

    fflush(stdout);
    if (poll(fds, 2, timeout) < 0)
        return errno == EINTR;
    if (fds[1].revents & POLLOUT) {
        count = write(shell, to_shell.bytes + to_shell.start, waiting(&to_shell));
        to_shell.start += count > 0 ? count : 0;
        if (!waiting(&to_shell))
            to_shell.start = to_shell.end = 0;
    }
    if (fds[1].revents & ~POLLOUT && !waiting(&from_shell)) {
        count = read(shell, from_shell.bytes, sizeof from_shell.bytes);
        if (count <= 0)
            return count < 0 && errno == EAGAIN;
        from_shell.start = 0;
        from_shell.end = count;
    }
    if (fds[0].revents) {
        if (read(STDIN_FILENO, &key, 1) != 1)
            return 0;
        take_key(key);
    }
    return 1;
}

int main(int argc, char **argv)
{
    char *sh[] = {getenv("SHELL") ? getenv("SHELL") : "sh", NULL};
    char **command = argc > 1 ? argv + 1 : sh;
    struct termios modes, raw;
    struct winsize size;
    int shell, timeout;

    if (tcgetattr(STDIN_FILENO, &modes) != 0 || ioctl(STDIN_FILENO, TIOCGWINSZ, &size) != 0) {
        fputs("terminal: standard input is not a terminal\n", stderr);
        return 2;
    }
    switch (forkpty(&shell, NULL, &modes, &size)) {
    case 0:
        execvp(command[0], command);
        /* fall through */
    case -1: perror(command[0]); return 1;
    }
    fcntl(shell, F_SETFL, O_NONBLOCK);
    raw = modes;
    cfmakeraw(&raw);
    tcsetattr(STDIN_FILENO, TCSADRAIN, &raw);

    zmodem_detector_init(&detector);
    do {
        if (!session && !question)
            run_detector();
        timeout = session ? run_session() : -1;
    } while (exchange(shell, timeout));

    zmodem_session_free(session);
    fflush(stdout);
    tcsetattr(STDIN_FILENO, TCSADRAIN, &modes);
    return 0;
}
