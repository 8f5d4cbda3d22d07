/* The blocking calls, on sockets between threads; and many sessions at once. */
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

#include "ends.h"

struct runner {
    struct end *end;
    zmodem_link link;
    int fd, sends, result;
    char leftover[64];
    pthread_t thread;
};

static void keep_leftover(void *user, const void *data, size_t size)
{
    strncat(((struct runner *)user)->leftover, data, size);
}

static void join_by_socket(struct runner pair[2], struct end *from, struct end *to)
{
    int fds[2];

    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, fds) == 0);
    for (int at = 0; at < 2; at++) {
        pair[at] = (struct runner){.end = at ? to : from, .fd = fds[at], .sends = !at};
        EQUAL(zmodem_link_from_fds(&pair[at].link, fds[at], fds[at]), 0);
        pair[at].link.user = &pair[at];
        pair[at].link.leftover = keep_leftover;
        pair[at].end->link = &pair[at].link;
    }
}

static void *run(void *argument)
{
    struct runner *runner = argument;
    struct end *end = runner->end;

    runner->result = end->session    ? zmodem_session_run(end->session, end->link, NULL)
                     : runner->sends ? zmodem_send(end->link, &end->source, &end->options, NULL)
                                     : zmodem_receive(end->link, &end->sink, &end->options, NULL);
    return NULL;
}

static void launch(struct runner *runner)
{
    EQUAL(pthread_create(&runner->thread, NULL, run, runner), 0);
}

static int await(struct runner *runner)
{
    EQUAL(pthread_join(runner->thread, NULL), 0);
    return runner->result;
}

/* The prompt shares a write with "OO", as it shares a read on a real line. */
static int write_with_prompt(void *user, const void *data, size_t size, uint32_t timeout_ms)
{
    int fd = ((struct runner *)user)->fd;

    if (size == 2 && memcmp(data, "OO", 2) == 0)
        return write(fd, "OOready> ", 9) == 9 ? 2 : -1;
    return write(fd, data, size < 100 ? size : 100);
}

static int read_socket(void *user, void *buffer, size_t room, uint32_t timeout_ms)
{
    struct pollfd input = {((struct runner *)user)->fd, POLLIN, 0};

    CHECK(timeout_ms <= 100);
    return poll(&input, 1, timeout_ms) > 0 ? read(input.fd, buffer, room) : 0;
}

static void use_callbacks(struct runner *runner)
{
    runner->link = (zmodem_link){.struct_size = sizeof runner->link,
                                 .user = runner,
                                 .read = read_socket,
                                 .write = write_with_prompt};
}

CASE(a_call_starts_from_initial_bytes_and_hands_back_the_prompt)
{
    struct runner pair[2];
    char start[64];

    reset();
    join_by_socket(pair, &sender, &receiver);
    use_callbacks(&pair[0]);
    launch(&pair[0]);
    pair[1].link.pending = start;
    pair[1].link.pending_size = recv(pair[1].fd, start, 10, MSG_WAITALL);
    run(&pair[1]);
    CHECK(await(&pair[0]) == 0 && pair[1].result == 0 && same_file(&sender, &receiver));
    CHECK(strcmp(pair[1].leftover, "ready> ") == 0 && pair[1].link.pending_size == 0);
}

CASE(pending_bytes_past_the_end_are_leftover)
{
    static const char cancel[] = "\030\030\030\030\030\030\030\030\b\b\b\b\b\b\b\bready> ";
    struct runner pair[2];

    reset();
    join_by_socket(pair, &sender, &receiver);
    pair[1].link.pending = cancel;
    pair[1].link.pending_size = sizeof cancel - 1;
    run(&pair[1]);
    EQUAL(pair[1].result, ZMODEM_ERROR_PEER_CANCELLED);
    CHECK(strcmp(pair[1].leftover, "ready> ") == 0);
}

static int read_never(void *user, uint64_t offset, void *buffer, size_t room)
{
    return ZMODEM_READ_LATER;
}

static void cancel_on_signal(int number)
{
    zmodem_link_cancel(receiver.link);
}

CASE(a_blocking_call_is_cancelled_from_a_thread_or_a_signal_handler)
{
    signal(SIGUSR1, cancel_on_signal);
    for (int way = 0; way < 3; way++) {
        struct runner pair[2];

        reset();
        sender.source.read = read_never;
        if (way == 2)
            EQUAL(zmodem_receiver_new(&receiver.session, &receiver.sink, NULL, NULL), 0);
        join_by_socket(pair, &sender, &receiver);
        launch(&pair[0]);
        launch(&pair[1]);
        usleep(100000);
        EQUAL(way == 0   ? zmodem_link_cancel(receiver.link)
              : way == 1 ? pthread_kill(pair[1].thread, SIGUSR1)
                         : zmodem_session_cancel(receiver.session),
              0);
        EQUAL(await(&pair[1]), ZMODEM_ERROR_CANCELLED);
        EQUAL(await(&pair[0]), ZMODEM_ERROR_PEER_CANCELLED);
        zmodem_session_free(receiver.session);
    }
}

static int later(struct end *end, zmodem_event *event)
{
    return ZMODEM_REPLY_LATER;
}

CASE(later_in_a_blocking_call_is_an_error_and_not_a_wait_for_ever)
{
    struct runner pair[2];

    reset();
    receiver.react = later;
    join_by_socket(pair, &sender, &receiver);
    launch(&pair[0]);
    run(&pair[1]);
    EQUAL(pair[1].result, ZMODEM_ERROR_INVALID_ARGUMENT);
    EQUAL(await(&pair[0]), ZMODEM_ERROR_PEER_CANCELLED);
}

static struct end back_sender, back_receiver;

static int transfer_back(struct end *end, zmodem_event *event)
{
    if (event->kind == ZMODEM_EVENT_COMMAND) {
        event->status = zmodem_send(end->link, &back_sender.source, NULL, NULL);
        return ZMODEM_REPLY_STATUS;
    }
    EQUAL(event->kind == ZMODEM_EVENT_TRANSFER_BACK ? 0 : ZMODEM_ERROR_REENTRY,
          zmodem_receive(end->link, &back_receiver.sink, NULL, NULL));
    return ZMODEM_REPLY_CONTINUE;
}

/* Slow to read, so that the nested call finds the outer session's next header with its own end. */
static int read_late(void *user, void *buffer, size_t room, uint32_t timeout_ms)
{
    usleep(20000);
    return read_socket(user, buffer, room, timeout_ms);
}

static int write_socket(void *user, const void *data, size_t size, uint32_t timeout_ms)
{
    return write(((struct runner *)user)->fd, data, size);
}

CASE(a_command_sends_a_file_back_through_a_nested_call)
{
    struct runner pair[2];

    reset();
    prepare(&back_sender, 2);
    prepare(&back_receiver, 0);
    sender.react = receiver.react = transfer_back;
    receiver.options.commands = 1;
    sender.options.timeout_ms = 5000;
    EQUAL(zmodem_sender_new(&sender.session, &sender.source, &sender.options, NULL), 0);
    EQUAL(zmodem_session_send_command(sender.session, "get", 3, 1), 0);
    join_by_socket(pair, &sender, &receiver);
    use_callbacks(&pair[0]);
    pair[0].link.read = read_late;
    pair[0].link.write = write_socket;
    launch(&pair[1]);
    run(&pair[0]);
    CHECK(await(&pair[1]) == 0 && pair[0].result == 0);
    CHECK(same_file(&back_sender, &back_receiver) && same_file(&sender, &receiver));
    CHECK(receiver.heard[ZMODEM_EVENT_COMMAND] == 1 &&
          sender.heard[ZMODEM_EVENT_COMMAND_DONE] == 1);
    zmodem_session_free(sender.session);
}

static int read_nothing(void *user, void *buffer, size_t room, uint32_t timeout_ms)
{
    receiver.now += timeout_ms;
    return 0;
}

static int write_nowhere(void *user, const void *data, size_t size, uint32_t timeout_ms)
{
    return size;
}

static uint64_t own_clock(void *user)
{
    return receiver.now;
}

CASE(a_silent_peer_times_out_by_the_links_own_clock)
{
    zmodem_link link = {.struct_size = sizeof link,
                        .read = read_nothing,
                        .write = write_nowhere,
                        .now_ms = own_clock};
    zmodem_error error;

    reset();
    receiver.now = 5000000000;
    EQUAL(zmodem_receive(&link, &receiver.sink, NULL, &error), ZMODEM_ERROR_NO_ANSWER);
    CHECK(strstr(error.message, "never started") && error.offset == ZMODEM_UNKNOWN);
    EQUAL((receiver.now - 5000000000) / 1000, 60);
}

static void count_break(void *user)
{
    receiver.signals[ZMODEM_SIGNAL_BREAK]++;
}

static int read_with_damage(void *user, void *buffer, size_t room, uint32_t timeout_ms)
{
    int count = read_socket(user, buffer, room, timeout_ms);

    for (int at = 0; at < count; at++)
        ((char *)buffer)[at] ^= ++receiver.sent == 5000;
    return count;
}

CASE(a_link_is_asked_to_send_the_attention_break)
{
    struct runner pair[2];

    reset();
    sender.options.attention = "\xdd";
    join_by_socket(pair, &sender, &receiver);
    use_callbacks(&pair[1]);
    pair[1].link.read = read_with_damage;
    pair[1].link.send_break = count_break;
    launch(&pair[0]);
    run(&pair[1]);
    CHECK(await(&pair[0]) == 0 && same_file(&sender, &receiver));
    CHECK(receiver.signals[ZMODEM_SIGNAL_BREAK] > 0);
}

CASE(a_descriptor_gets_its_flags_back)
{
    zmodem_link link;
    int in[2], out[2];

    CHECK(pipe(in) == 0 && pipe(out) == 0 && close(in[1]) == 0);
    zmodem_link_from_fds(&link, in[0], out[1]);
    EQUAL(zmodem_receive_directory(&link, ".", NULL, NULL), ZMODEM_ERROR_CLOSED);
    EQUAL(fcntl(out[1], F_GETFL) & O_NONBLOCK, 0);
}

enum { SESSIONS = 256 };
static struct end many[SESSIONS];

/* Each pair has its own file and settings. */
static void prepare_many(void)
{
    for (int at = 0; at < SESSIONS; at++) {
        prepare(&many[at], at % 2 ? 0 : at + 1);
        many[at].options.escape = at / 2 % 5;
    }
}

CASE(two_hundred_and_fifty_six_sessions_share_one_thread)
{
    prepare_many();
    for (int at = 0; at < SESSIONS; at += 2) {
        many[at].damaged = 1000 + 50 * at;
        start(&many[at], &many[at + 1]);
    }
    for (int running = 1; running;) {
        running = 0;
        for (int at = 0; at < SESSIONS; at += 2)
            running |= step(&many[at], &many[at + 1]);
    }
    for (int at = 0; at < SESSIONS; at++) {
        finish(&many[at], ZMODEM_OK);
        CHECK(same_file(&many[at], &many[at ^ 1]) && !same_file(&many[at], &many[at ^ 2]));
    }
}

CASE(two_hundred_and_fifty_six_sessions_each_have_a_thread)
{
    static struct runner runners[SESSIONS];

    prepare_many();
    for (int at = 0; at < SESSIONS; at += 2)
        join_by_socket(&runners[at], &many[at], &many[at + 1]);
    for (int at = 0; at < SESSIONS; at++)
        launch(&runners[at]);
    for (int at = 0; at < SESSIONS; at++)
        EQUAL(await(&runners[at]), ZMODEM_OK);
    for (int at = 0; at < SESSIONS; at++)
        CHECK(same_file(&many[at], &many[at ^ 1]) && !same_file(&many[at], &many[at ^ 2]));
}
