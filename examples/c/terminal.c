/*
 * terminal [COMMAND...]: a small terminal on poll and zmodem_terminal. It runs a shell on a
 * pseudo-terminal; `sz FILE` or `rz` there brings a question, then a progress line. Ctrl-C cancels.
 */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pty.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>
#include <zmodem/zmodem.h>

enum { CTRL_C = 0x03, ESCAPE = 0x1b, DELETE = 0x7f };

/* Bytes from `start` to `end` are waiting for the shell. */
static struct {
    char bytes[16384];
    size_t start, end;
} queue;

/* The line that the user is typing in answer to a question. */
static char answer[1024];
static size_t answer_size;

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

static void ask(void *user, int question)
{
    static const char *const texts[] = {"", "Receive files here? (y, n, or Esc to ignore) ",
                                        "File to send (or Esc to ignore): "};
    (void)user;
    answer_size = 0;
    printf("\r\033[K%s", texts[question]);
}

/* Returns whether `key` completes the answer. Ctrl-C and Esc leave it empty. */
static int edit_answer(char key, int is_one_key)
{
    int is_complete = is_one_key || key == '\r' || key == CTRL_C || key == ESCAPE;

    if (key == CTRL_C || key == ESCAPE) {
        answer_size = 0;
    } else if (key == DELETE && answer_size > 0) {
        answer_size--;
        printf("\b \b");
    } else if ((unsigned char)key >= ' ' && key != DELETE && answer_size + 1 < sizeof answer) {
        putchar(answer[answer_size++] = key);
    }
    answer[answer_size] = '\0';
    if (is_complete)
        printf("\r\n");
    return is_complete;
}

/* The file in transit, safe to show. */
static char name[48];

static void show_progress(unsigned long long bytes, uint64_t size)
{
    printf("\r\033[K%s: %llu bytes", name, bytes);
    if (size != 0 && size != UINT64_MAX)
        printf(", %.0f%%", 100.0 * bytes / size);
}

static void show_outcome(int is_done, int is_failed)
{
    printf("\r\033[K%s: %s\r\n", name, is_done ? "done" : is_failed ? "failed" : "skipped");
}

static zmodem_terminal *terminal;

static int on_event(void *user, zmodem_event *event)
{
    const zmodem_offer *offer = event->offer;

    (void)user;
    if (event->kind == ZMODEM_EVENT_OFFER)
        zmodem_printable(offer->info->name, offer->info->name_size, name, sizeof name);
    else if (event->kind == ZMODEM_EVENT_PROGRESS)
        show_progress(event->progress->confirmed, event->progress->size);
    else if (event->kind == ZMODEM_EVENT_FINISHED)
        show_outcome(event->outcome == ZMODEM_OUTCOME_DONE, event->error != 0);
    return ZMODEM_REPLY_CONTINUE;
}

static void on_end(void *user, const zmodem_error *result)
{
    (void)user;
    if (result->code != 0)
        printf("Transfer failed: %s\r\n", result->message);
}

static void give_answer(char key, int is_download)
{
    zmodem_options options = {.struct_size = sizeof options, .observer = on_event};
    zmodem_error error = {0};

    if (key == ESCAPE)
        zmodem_terminal_dismiss(terminal);
    else if (is_download && key == 'y')
        zmodem_terminal_receive(terminal, ".", &options, &error);
    else if (!is_download && answer_size > 0)
        zmodem_terminal_send(terminal, &(const char *){answer}, 1, &options, &error);
    else
        zmodem_terminal_cancel(terminal);
    if (error.code != 0) {
        printf("%s\r\n", error.message);
        zmodem_terminal_cancel(terminal);
    }
}

static void take_key(char key)
{
    int state = zmodem_terminal_state(terminal), is_download = state == ZMODEM_TERMINAL_DOWNLOAD;

    if (state == ZMODEM_TERMINAL_TEXT) {
        if (queue.end < sizeof queue.bytes)
            queue.bytes[queue.end++] = key;
    } else if (state == ZMODEM_TERMINAL_TRANSFER) {
        if (key == CTRL_C)
            zmodem_terminal_cancel(terminal);
    } else if (edit_answer(key, is_download)) {
        give_answer(key, is_download);
    }
}

/* Queues the terminal's output, and returns how long poll may wait. */
static int take_output(void)
{
    uint64_t now = now_ms(), deadline;
    size_t count;

    if (zmodem_terminal_take_signal(terminal) == ZMODEM_SIGNAL_PURGE)
        queue.start = queue.end = 0;
    zmodem_terminal_take_output(terminal, now, queue.bytes + queue.end,
                                sizeof queue.bytes - queue.end, &count);
    queue.end += count;
    zmodem_terminal_deadline(terminal, &deadline);
    return deadline <= now ? 0 : deadline - now < 60000 ? (int)(deadline - now) : 60000;
}

/* Waits for the keyboard or the shell, and moves bytes. Returns 0 once either has gone. */
static int exchange(int shell, int timeout)
{
    int takes_keys = queue.end < sizeof queue.bytes || zmodem_terminal_state(terminal) != 0;
    struct pollfd fds[] = {{takes_keys ? STDIN_FILENO : -1, POLLIN, 0},
                           {shell, POLLIN | (queue.end != 0 ? POLLOUT : 0), 0}};
    char input[16384];
    ssize_t count;

    fflush(stdout);
    if (poll(fds, 2, timeout) < 0)
        return errno == EINTR;
    if (fds[1].revents & POLLOUT) {
        count = write(shell, queue.bytes + queue.start, queue.end - queue.start);
        queue.start += count > 0 ? count : 0;
        if (queue.start == queue.end)
            queue.start = queue.end = 0;
    }
    if (fds[1].revents & ~POLLOUT) {
        count = read(shell, input, sizeof input);
        if (count <= 0)
            return count < 0 && errno == EAGAIN;
        zmodem_terminal_feed(terminal, now_ms(), input, count);
    }
    if (fds[0].revents) {
        if (read(STDIN_FILENO, input, 1) != 1)
            return 0;
        take_key(input[0]);
    }
    return 1;
}

int main(int argc, char **argv)
{
    char *sh[] = {getenv("SHELL") ? getenv("SHELL") : "sh", NULL};
    char **command = argc > 1 ? argv + 1 : sh;
    struct termios modes, raw;
    struct winsize size;
    int shell;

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

    zmodem_terminal_new(&terminal, &(zmodem_screen){sizeof(zmodem_screen), NULL, show, ask, on_end});
    while (exchange(shell, take_output()))
        continue;
    zmodem_terminal_disconnect(terminal, ZMODEM_ERROR_CLOSED);
    zmodem_terminal_free(terminal);

    fflush(stdout);
    tcsetattr(STDIN_FILENO, TCSADRAIN, &modes);
    return 0;
}
