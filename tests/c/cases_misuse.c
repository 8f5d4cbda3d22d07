/* Bad arguments and misbehaving callbacks each give an error code. */
#include <stddef.h>

#include "ends.h"

#define INVALID(call) EQUAL(call, ZMODEM_ERROR_INVALID_ARGUMENT)
#define REENTRY(call) EQUAL(call, ZMODEM_ERROR_REENTRY)

static int read_returns, write_excess, writes;

static int read_line(void *user, void *buffer, size_t room, uint32_t timeout_ms)
{
    return read_returns > 0 ? (int)room + read_returns : read_returns;
}

static int write_line(void *user, const void *data, size_t size, uint32_t timeout_ms)
{
    writes++;
    return size + write_excess;
}

static zmodem_link line = {.struct_size = sizeof line, .read = read_line, .write = write_line};

static void ignore_text(void *user, const void *text, size_t size) {}

/* Every call that takes a session, with arguments that are otherwise good. */
static void every_call_gives(zmodem_session *session, int code)
{
    const void *data;
    uint64_t time;
    size_t size;

    EQUAL(zmodem_session_feed(session, 0, "x", 1, &size), code);
    EQUAL(zmodem_session_take_output(session, 0, &time, 1, &size), code);
    EQUAL(zmodem_session_take_signal(session), code);
    EQUAL(zmodem_session_deadline(session, &time), code);
    EQUAL(zmodem_session_result(session, NULL), code);
    EQUAL(zmodem_session_leftover(session, &data, &size), code);
    EQUAL(zmodem_session_run(session, &line, NULL), code);
    EQUAL(zmodem_session_skip(session), code);
    EQUAL(zmodem_session_reply(session, 0, 0), code);
    EQUAL(zmodem_session_disconnect(session, ZMODEM_ERROR_CLOSED), code);
    EQUAL(zmodem_session_send_command(session, "x", 1, 0), code);
    EQUAL(zmodem_session_send_message(session, "x", 1), code);
    EQUAL(zmodem_session_leave(session), code);
    EQUAL(zmodem_session_follow(session, session), code);
    EQUAL(zmodem_session_add_path(session, ".", NULL), code);
    EQUAL(zmodem_session_expect_more(session, 1), code);
}

CASE(null_is_an_error_wherever_a_pointer_is_needed)
{
    zmodem_session *session = NULL;
    zmodem_link empty = {.struct_size = sizeof empty};
    const char *no_path = NULL;
    const void *data;
    size_t size;

    reset();
    every_call_gives(NULL, ZMODEM_ERROR_INVALID_ARGUMENT);
    INVALID(zmodem_session_cancel(NULL));
    INVALID(zmodem_link_cancel(NULL));
    INVALID(zmodem_link_from_fds(NULL, 0, 1));
    INVALID(zmodem_send(NULL, &sender.source, NULL, NULL));
    INVALID(zmodem_send(&empty, &sender.source, NULL, NULL));
    INVALID(zmodem_send(&line, NULL, NULL, NULL));
    INVALID(zmodem_receive(&line, NULL, NULL, NULL));
    INVALID(zmodem_send_paths(&line, NULL, 1, NULL, NULL));
    INVALID(zmodem_send_paths(&line, &no_path, 1, NULL, NULL));
    INVALID(zmodem_receive_directory(&line, NULL, NULL, NULL));
    INVALID(zmodem_sender_new(NULL, &sender.source, NULL, NULL));
    INVALID(zmodem_receiver_new(&session, NULL, NULL, NULL));
    INVALID(zmodem_sender_new_paths(&session, NULL, 1, NULL, NULL));
    INVALID(zmodem_receiver_new_directory(&session, NULL, NULL, NULL));
    INVALID(zmodem_zterm_new(NULL, 0, NULL, NULL));
    INVALID(zmodem_printable(NULL, 1, receiver.text, 8));
    INVALID(zmodem_printable("x", 1, NULL, 0));
    CHECK(session == NULL && zmodem_session_free(NULL) == 0 && writes == 0);

    start(&sender, &receiver);
    INVALID(zmodem_session_feed(sender.session, 0, NULL, 1, &size));
    INVALID(zmodem_session_feed(sender.session, 0, "x", (size_t)-1, &size));
    INVALID(zmodem_session_feed(sender.session, 0, "\030\030\030\030\030", 5, NULL));
    INVALID(zmodem_session_take_output(sender.session, 0, NULL, 1, &size));
    INVALID(zmodem_session_take_output(sender.session, 0, sender.text, 8, NULL));
    INVALID(zmodem_session_deadline(sender.session, NULL));
    INVALID(zmodem_session_leftover(sender.session, NULL, &size));
    INVALID(zmodem_session_leftover(sender.session, &data, NULL));
    INVALID(zmodem_session_send_command(sender.session, NULL, 1, 0));
    INVALID(zmodem_session_send_message(sender.session, NULL, 1));
    INVALID(zmodem_session_follow(sender.session, NULL));
    INVALID(zmodem_session_run(sender.session, NULL, NULL));
    deliver();

    sender.source.read = NULL;
    receiver.sink.write = NULL;
    INVALID(zmodem_send(&line, &sender.source, NULL, NULL));
    INVALID(zmodem_receive(&line, &receiver.sink, NULL, NULL));
}

/* A struct of `size` bytes that says so, with nothing readable after it. */
static void *cut_to(const void *whole, size_t size)
{
    size_t *copy = memcpy(malloc(size), whole, size);

    *copy = size;
    return copy;
}

CASE(a_struct_shorter_than_any_release_had_is_an_error_and_is_not_read_past)
{
    void *options, *source, *sink, *link;
    zmodem_error error;

    reset();
    options = cut_to(&sender.options, offsetof(zmodem_options, max_bytes));
    source = cut_to(&sender.source, sizeof sender.source - 8);
    sink = cut_to(&sender.sink, sizeof(size_t));
    link = cut_to(&line, sizeof line - 16);
    INVALID(zmodem_send(&line, &sender.source, options, &error));
    CHECK(strstr(error.message, "struct_size"));
    INVALID(zmodem_send(&line, source, NULL, NULL));
    INVALID(zmodem_receive(&line, sink, NULL, NULL));
    INVALID(zmodem_receive(link, &receiver.sink, NULL, NULL));
    INVALID(zmodem_link_cancel(link));
    sender.options.struct_size = 0;
    INVALID(zmodem_zterm_new(&sender.session, 0, &sender.options, NULL));
    sender.options.struct_size = offsetof(zmodem_options, trace) + 1;
    INVALID(zmodem_zterm_new(&sender.session, 0, &sender.options, NULL));
    reset();
    sender.options.counts = &(zmodem_counts){0};
    INVALID(zmodem_send(&line, &sender.source, &sender.options, &error));
    CHECK(strstr(error.message, "zmodem_counts"));
    free(options), free(source), free(sink), free(link);
}

CASE(a_struct_from_a_newer_header_works_until_it_sets_a_new_field)
{
    struct {
        zmodem_options known;
        uint64_t newer;
    } options = {{.struct_size = sizeof options}, 0};
    zmodem_session *session;

    EQUAL(zmodem_zterm_new(&session, 0, &options.known, NULL), 0);
    zmodem_session_free(session);
    options.newer = 1;
    INVALID(zmodem_zterm_new(&session, 0, &options.known, NULL));
}

CASE(an_unknown_value_is_an_error_that_names_it)
{
#define FIELD(name, first_unknown)                                                                 \
    {                                                                                              \
        #name, offsetof(zmodem_options, name), first_unknown                                       \
    }
    static const struct {
        const char *name;
        size_t at;
        int first_unknown;
    } fields[] = {FIELD(protocol, 4), FIELD(profile, 2),  FIELD(escape, 5),
                  FIELD(check, 3),    FIELD(compress, 3), FIELD(existing, 10),
                  FIELD(padding, 257)};
    zmodem_error error;

    for (int at = 0; at < 14; at++) {
        reset();
        *(int *)((char *)&sender.options + fields[at / 2].at) =
            at % 2 ? -1 : fields[at / 2].first_unknown;
        INVALID(zmodem_send(&line, &sender.source, &sender.options, &error));
        CHECK(strstr(error.message, fields[at / 2].name));
    }
    reset();
    INVALID(zmodem_zterm_new(&sender.session, 2, NULL, NULL));
    INVALID(zmodem_link_from_fds(&line, -1, 1));
    start(&sender, &receiver);
    INVALID(zmodem_session_reply(receiver.session, 5, 0));
    INVALID(zmodem_session_disconnect(receiver.session, ZMODEM_OK));
    deliver();
}

CASE(options_that_cannot_work_are_refused_with_the_reason_before_any_byte)
{
    zmodem_error error;

    reset();
    sender.options.text = sender.options.resume = 1;
    INVALID(zmodem_send(&line, &sender.source, &sender.options, &error));
    CHECK(strstr(error.message, "cannot resume") && writes == 0);
    INVALID(zmodem_sender_new(&sender.session, &sender.source, &sender.options, NULL));
    reset();
    sender.options.attention = "thirty-two bytes are one too many";
    INVALID(zmodem_send(&line, &sender.source, &sender.options, NULL));
}

CASE(a_call_for_another_kind_of_session_is_the_wrong_state)
{
    reset();
    start(&sender, &receiver);
    EQUAL(zmodem_session_send_command(receiver.session, "x", 1, 0), ZMODEM_ERROR_WRONG_STATE);
    EQUAL(zmodem_session_send_message(receiver.session, "x", 1), ZMODEM_ERROR_WRONG_STATE);
    EQUAL(zmodem_session_add_path(sender.session, ".", NULL), ZMODEM_ERROR_WRONG_STATE);
    EQUAL(zmodem_session_leave(sender.session), ZMODEM_ERROR_WRONG_STATE);
    EQUAL(zmodem_session_follow(sender.session, receiver.session), ZMODEM_ERROR_WRONG_STATE);
    deliver();
}

CASE(a_link_that_returns_more_than_it_was_offered_or_fails_ends_the_session)
{
    static const int ways[][3] = {{1, 0, ZMODEM_ERROR_INVALID_ARGUMENT},
                                  {0, 1, ZMODEM_ERROR_INVALID_ARGUMENT},
                                  {-1, 0, ZMODEM_ERROR_LINK},
                                  {ZMODEM_ERROR_CLOSED, 0, ZMODEM_ERROR_CLOSED},
                                  {ZMODEM_ERROR_CANCELLED, 0, ZMODEM_ERROR_CANCELLED}};

    for (int at = 0; at < 5; at++) {
        reset();
        read_returns = ways[at][0];
        write_excess = ways[at][1];
        EQUAL(zmodem_receive(&line, &receiver.sink, NULL, NULL), ways[at][2]);
    }
    read_returns = write_excess = writes = 0;
}

static int read_too_much(void *user, uint64_t offset, void *buffer, size_t room)
{
    return room + 1;
}

static int next_unknown(void *user, zmodem_file_info *info)
{
    info->name = "data";
    return 3;
}

static int open_unknown(void *user, const zmodem_offer *offer, zmodem_answer *answer)
{
    return 3;
}

static int write_a_count(void *user, uint64_t offset, const void *data, size_t size)
{
    return size;
}

static int reply_unknown(struct end *end, zmodem_event *event)
{
    return 5;
}

static int decode_too_much(void *user, const char *name, size_t size, char *utf8, size_t room)
{
    return room + 1;
}

static void fails_as_invalid(struct end *end)
{
    start(&sender, &receiver);
    while (step(&sender, &receiver)) {}
    INVALID(result(end));
    EQUAL(receiver.last[ZMODEM_EVENT_FINISHED].outcome == ZMODEM_OUTCOME_DONE, 0);
    zmodem_session_free(sender.session);
    zmodem_session_free(receiver.session);
    reset();
}

CASE(a_callback_that_returns_what_it_may_not_fails_the_session)
{
    reset();
    sender.source.read = read_too_much;
    fails_as_invalid(&sender);
    sender.source.next = next_unknown;
    fails_as_invalid(&sender);
    receiver.sink.open = open_unknown;
    fails_as_invalid(&receiver);
    receiver.sink.write = write_a_count;
    fails_as_invalid(&receiver);
    receiver.react = reply_unknown;
    fails_as_invalid(&receiver);
    receiver.options.decode_name = decode_too_much;
    EQUAL(zmodem_receiver_new_directory(&receiver.session, ".", &receiver.options, NULL), 0);
    fails_as_invalid(&receiver);
}

static int next_failing(void *user, zmodem_file_info *info)
{
    return -1;
}

CASE(a_source_that_always_fails_ends_its_batch)
{
    reset();
    sender.source.next = next_failing;
    run_to(ZMODEM_ERROR_FILE, ZMODEM_OK);
    EQUAL(sender.heard[ZMODEM_EVENT_FINISHED], 1);
}

static int reenter(struct end *end, zmodem_event *event)
{
    every_call_gives(end->session, ZMODEM_ERROR_REENTRY);
    REENTRY(zmodem_session_free(end->session));
    return ZMODEM_REPLY_CONTINUE;
}

static int read_reentering(void *link, void *buffer, size_t room, uint32_t timeout_ms)
{
    REENTRY(zmodem_send(link, &sender.source, NULL, NULL));
    return ZMODEM_ERROR_CLOSED;
}

static void show_reentering(void *detector, const void *text, size_t size)
{
    REENTRY(zmodem_detector_feed(detector, text, size, &size, ignore_text, NULL));
    sender.closed = -1;
}

CASE(reentry_is_an_error_and_does_no_harm)
{
    zmodem_link link = {
        .struct_size = sizeof link, .user = &link, .read = read_reentering, .write = write_line};
    zmodem_detector detector;
    size_t used;

    reset();
    sender.react = receiver.react = reenter;
    deliver();
    EQUAL(zmodem_receive(&link, &receiver.sink, NULL, NULL), ZMODEM_ERROR_CLOSED);
    zmodem_detector_init(&detector);
    EQUAL(zmodem_detector_feed(&detector, "text", 4, &used, show_reentering, &detector), 0);
    EQUAL(sender.closed, -1);
    writes = 0;
}

CASE(the_detector_encoder_and_decoder_check_their_arguments)
{
    zmodem_detector detector = {{0}};
    zmodem_encoder encoder = {{0}};
    zmodem_decoder decoder = {{0}};
    zmodem_header header = {.encoding = ZMODEM_ENCODING_HEX, .size = 4};
    zmodem_token token;
    char out[ZMODEM_ENCODER_ROOM];
    const void *data;
    size_t size;

    INVALID(zmodem_detector_feed(&detector, "x", 1, &size, ignore_text, NULL));
    INVALID(zmodem_encoder_header(&encoder, &header, out, sizeof out));
    INVALID(zmodem_decoder_decode(&decoder, "x", 1, &size, NULL, 0, &token));
    INVALID(zmodem_detector_init(NULL));
    INVALID(zmodem_encoder_init(NULL, 0));
    INVALID(zmodem_encoder_init(&encoder, 5));
    INVALID(zmodem_decoder_init(NULL));
    CHECK(!zmodem_detector_init(&detector) && !zmodem_encoder_init(&encoder, 0));
    CHECK(!zmodem_decoder_init(&decoder));

    INVALID(zmodem_detector_feed(&detector, "x", 1, &size, NULL, NULL));
    INVALID(zmodem_detector_feed(&detector, NULL, 1, &size, ignore_text, NULL));
    INVALID(zmodem_detector_header(NULL, &data, &size));
    INVALID(zmodem_detector_dismiss(&detector, NULL, &size));
    INVALID(zmodem_encoder_header(&encoder, NULL, out, sizeof out));
    INVALID(zmodem_encoder_header(&encoder, &header, out, sizeof out - 1));
    INVALID(
        zmodem_encoder_header(&encoder, &(zmodem_header){256, 'B', 0, 4, {0}}, out, sizeof out));
    INVALID(zmodem_encoder_header(&encoder, &(zmodem_header){0, 'E', 0, 4, {0}}, out, sizeof out));
    INVALID(zmodem_encoder_header(&encoder, &(zmodem_header){0, 'B', 0, 17, {0}}, out, sizeof out));
    INVALID(zmodem_encoder_begin(&encoder, 'a'));
    INVALID(zmodem_encoder_write(&encoder, "x", 1, NULL, out, sizeof out));
    INVALID(zmodem_encoder_finish(&encoder, 'l', out, sizeof out));
    INVALID(zmodem_decoder_expect_subpacket(&decoder, 0));
    INVALID(zmodem_decoder_decode(&decoder, "x", 1, &size, NULL, 1, &token));
    INVALID(zmodem_decoder_decode(&decoder, "x", 1, &size, NULL, 0, NULL));
    INVALID(zmodem_crc32(NULL, "x", 1));
}
