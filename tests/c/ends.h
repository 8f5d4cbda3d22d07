/* One end of a transfer with its file in memory, and two of them on a line with a virtual clock. */
#ifndef ENDS_H
#define ENDS_H

#include <zmodem/zmodem.h>

#include "check.h"

enum { FILE_SIZE = 20000, FILE_ROOM = 32768, WIRE_ROOM = 65536 };

struct end {
    zmodem_options options;
    zmodem_source source;
    zmodem_sink sink;
    zmodem_session *session;
    zmodem_link *link;

    /* The file: what a source offers `files` times, or what a sink has stored. */
    unsigned char data[FILE_ROOM];
    size_t size;
    int files, closed, whole;

    /* What was heard: a count of each kind, and the last of its events. */
    int heard[16];
    zmodem_event last[16];
    zmodem_offer offer;
    zmodem_file_info info;
    zmodem_progress progress;
    char name[64], text[64], message[512];
    /* Replies to events, after they are recorded. */
    int (*react)(struct end *end, zmodem_event *event);

    /* What it sent, as far as there is room; and the byte of that which the line damages. */
    unsigned char wire[WIRE_ROOM];
    size_t sent, damaged;
    int signals[3];
    uint64_t now;
};

static inline void copy_text(char *to, size_t room, const char *from, size_t size)
{
    CHECK(zmodem_printable(from, size, to, room) >= 0);
}

static inline int record(void *user, zmodem_event *event)
{
    struct end *end = user;

    end->heard[event->kind]++;
    end->last[event->kind] = *event;
    if (event->offer) {
        end->offer = *event->offer;
        end->info = *event->offer->info;
        copy_text(end->name, sizeof end->name, end->info.name, end->info.name_size);
    }
    if (event->progress)
        end->progress = *event->progress;
    if (event->stored_as)
        copy_text(end->text, sizeof end->text, event->stored_as, event->stored_as_size);
    if (event->data)
        copy_text(end->text, sizeof end->text, event->data, event->size);
    if (event->message)
        strcpy(end->message, event->message);
    return end->react ? end->react(end, event) : ZMODEM_REPLY_CONTINUE;
}

static inline int next_file(void *user, zmodem_file_info *info)
{
    struct end *end = user;

    info->name = "data";
    info->size = end->size;
    return end->files-- > 0 ? ZMODEM_NEXT_FILE : ZMODEM_NEXT_END;
}

static inline int read_file(void *user, uint64_t offset, void *buffer, size_t room)
{
    struct end *end = user;
    size_t count = end->size - offset < room ? end->size - offset : room;

    memcpy(buffer, end->data + offset, count);
    return (int)count;
}

static inline void close_source(void *user)
{
    ((struct end *)user)->closed++;
}

static inline int open_file(void *user, const zmodem_offer *offer, zmodem_answer *answer)
{
    ((struct end *)user)->size = 0;
    return ZMODEM_ANSWER_ACCEPT;
}

static inline int write_file(void *user, uint64_t offset, const void *data, size_t size)
{
    struct end *end = user;

    memcpy(end->data + offset, data, size);
    end->size = offset + size;
    return ZMODEM_OK;
}

static inline int close_sink(void *user, int whole)
{
    struct end *end = user;

    end->closed++;
    end->whole += whole;
    return ZMODEM_OK;
}

/* An end with a file made from `seed`, or with none for 0. */
static inline void prepare(struct end *end, uint32_t seed)
{
    memset(end, 0, sizeof *end);
    end->options =
        (zmodem_options){.struct_size = sizeof end->options, .user = end, .observer = record};
    end->source = (zmodem_source){.struct_size = sizeof end->source,
                                  .user = end,
                                  .next = next_file,
                                  .read = read_file,
                                  .close = close_source};
    end->sink = (zmodem_sink){.struct_size = sizeof end->sink,
                              .user = end,
                              .open = open_file,
                              .write = write_file,
                              .close = close_sink};
    for (end->files = seed != 0; seed && end->size < FILE_SIZE; end->size++) {
        seed = seed * 1664525 + 1013904223;
        end->data[end->size] = seed >> 24;
    }
}

static inline int same_file(const struct end *one, const struct end *other)
{
    return one->size == other->size && memcmp(one->data, other->data, one->size) == 0;
}

static inline int result(struct end *end)
{
    return zmodem_session_result(end->session, NULL);
}

/* Moves some output across, and returns how much. */
static inline size_t pass(struct end *from, struct end *to)
{
    unsigned char bytes[700];
    size_t size, used;

    from->signals[zmodem_session_take_signal(from->session)]++;
    EQUAL(zmodem_session_take_output(from->session, from->now, bytes, sizeof bytes, &size), 0);
    for (size_t at = 0; at < size; at++) {
        if (from->sent < WIRE_ROOM)
            from->wire[from->sent] = bytes[at];
        bytes[at] ^= ++from->sent == from->damaged;
    }
    EQUAL(zmodem_session_feed(to->session, to->now, bytes, size, &used), 0);
    return size;
}

/* One exchange; when the line is idle, 10 ms pass. Returns whether either is still running. */
static inline int step(struct end *one, struct end *other)
{
    if (pass(one, other) + pass(other, one) == 0)
        one->now = other->now += 10;
    CHECK(one->now < 1000000);
    return result(one) == ZMODEM_RUNNING || result(other) == ZMODEM_RUNNING;
}

/* Makes the sessions that a case has not made itself. */
static inline void start(struct end *from, struct end *to)
{
    if (!from->session)
        EQUAL(zmodem_sender_new(&from->session, &from->source, &from->options, NULL), 0);
    if (!to->session)
        EQUAL(zmodem_receiver_new(&to->session, &to->sink, &to->options, NULL), 0);
}

static inline void finish(struct end *end, int expected)
{
    EQUAL(result(end), expected);
    EQUAL(zmodem_session_free(end->session), 0);
    end->session = NULL;
}

/* The two ends that most cases use. */
static struct end sender, receiver;

static inline void reset(void)
{
    prepare(&sender, 1);
    prepare(&receiver, 0);
}

static inline void run_until_heard(struct end *end, int kind)
{
    int before = end->heard[kind];

    start(&sender, &receiver);
    while (end->heard[kind] == before)
        CHECK(step(&sender, &receiver) || end->heard[kind] != before);
}

static inline void run_for(uint64_t milliseconds)
{
    start(&sender, &receiver);
    for (uint64_t until = sender.now + milliseconds; sender.now < until;)
        CHECK(step(&sender, &receiver));
}

static inline void run_to(int senders_result, int receivers_result)
{
    start(&sender, &receiver);
    while (step(&sender, &receiver)) {}
    finish(&sender, senders_result);
    finish(&receiver, receivers_result);
}

static inline void deliver(void)
{
    run_to(ZMODEM_OK, ZMODEM_OK);
    CHECK(receiver.whole > 0 && same_file(&sender, &receiver));
}

/* How often an end sent these bytes. */
static inline int sent(const struct end *end, const char *bytes)
{
    size_t size = strlen(bytes), kept = end->sent < WIRE_ROOM ? end->sent : WIRE_ROOM;
    int count = 0;

    for (size_t at = 0; at + size <= kept; at++)
        count += memcmp(end->wire + at, bytes, size) == 0;
    return count;
}

static inline void put_file(const char *path, const void *data, size_t size)
{
    FILE *file = fopen(path, "wb");

    CHECK(file && fwrite(data, 1, size, file) == size && fclose(file) == 0);
}

/* Whether the file at `path` is the sender's. */
static inline int holds_senders_file(const char *path)
{
    static struct end stored;
    FILE *file = fopen(path, "rb");

    if (!file)
        return 0;
    stored.size = fread(stored.data, 1, sizeof stored.data, file);
    fclose(file);
    return same_file(&stored, &sender);
}

#endif
