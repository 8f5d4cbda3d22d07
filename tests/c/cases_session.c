/* The non-blocking session, with file callbacks and with paths. */
#include <errno.h>
#include <sys/stat.h>

#include "ends.h"

static int next_described(void *user, zmodem_file_info *info)
{
    int next = next_file(user, info);

    *info = (zmodem_file_info){"a\033b-not", 3, FILE_SIZE, 1700000000, 50000, 2, 0100640, 7, 0};
    return next;
}

CASE(a_file_arrives_with_its_information_progress_and_one_outcome)
{
    reset();
    sender.source.next = next_described;
    deliver();
    CHECK(strcmp(receiver.name, "a\\x1bb") == 0);
    CHECK(receiver.info.size == FILE_SIZE && receiver.info.modified == 1700000000);
    CHECK(receiver.info.mode == 0100640 && receiver.info.serial == 7);
    CHECK(receiver.progress.batch_files == 2 && receiver.progress.batch_size == 50000);
    for (struct end *end = &sender; end; end = end == &sender ? &receiver : NULL) {
        CHECK(end->progress.confirmed == FILE_SIZE && end->progress.file_number == 1);
        CHECK(end->heard[ZMODEM_EVENT_FINISHED] == 1 && end->closed == 1);
        EQUAL(end->last[ZMODEM_EVENT_FINISHED].outcome, ZMODEM_OUTCOME_DONE);
        EQUAL(end->last[ZMODEM_EVENT_FINISHED].bytes, FILE_SIZE);
        CHECK(end->last[ZMODEM_EVENT_FINISHED].offer && strcmp(end->name, "a\\x1bb") == 0);
    }
}

static int later(struct end *end, zmodem_event *event)
{
    return ZMODEM_REPLY_LATER;
}

CASE(offers_can_be_answered_later)
{
    reset();
    sender.files = 2;
    receiver.react = later;
    run_for(25000);
    CHECK(receiver.heard[ZMODEM_EVENT_OFFER] == 1 && receiver.size == 0);
    EQUAL(zmodem_session_reply(receiver.session, ZMODEM_REPLY_SKIP, 0), 0);
    EQUAL(zmodem_session_reply(receiver.session, ZMODEM_REPLY_SKIP, 0), ZMODEM_ERROR_WRONG_STATE);
    run_until_heard(&receiver, ZMODEM_EVENT_OFFER);
    EQUAL(sender.last[ZMODEM_EVENT_FINISHED].skip_reason, ZMODEM_SKIP_REASON_PEER);
    EQUAL(zmodem_session_reply(receiver.session, ZMODEM_REPLY_CONTINUE, 0), 0);
    deliver();
}

CASE(a_file_can_be_skipped_in_the_middle)
{
    reset();
    run_until_heard(&receiver, ZMODEM_EVENT_PROGRESS);
    EQUAL(zmodem_session_skip(receiver.session), 0);
    run_to(ZMODEM_OK, ZMODEM_OK);
    CHECK(receiver.closed == 1 && receiver.whole == 0);
    EQUAL(sender.last[ZMODEM_EVENT_FINISHED].outcome, ZMODEM_OUTCOME_SKIPPED);
}

CASE(a_cancel_purges_the_output_and_reaches_the_peer)
{
    uint64_t deadline;

    reset();
    run_until_heard(&receiver, ZMODEM_EVENT_PROGRESS);
    EQUAL(zmodem_session_cancel(sender.session), 0);
    CHECK(zmodem_session_deadline(sender.session, &deadline) == 0 && deadline <= sender.now);
    run_to(ZMODEM_ERROR_CANCELLED, ZMODEM_ERROR_PEER_CANCELLED);
    EQUAL(sender.signals[ZMODEM_SIGNAL_PURGE], 1);
    EQUAL(receiver.last[ZMODEM_EVENT_FINISHED].error, ZMODEM_ERROR_PEER_CANCELLED);
    CHECK(strstr(receiver.message, "the peer cancelled"));
}

CASE(disconnecting_or_freeing_a_session_closes_its_file)
{
    zmodem_error error;
    uint64_t deadline;

    reset();
    while (receiver.size == 0)
        run_until_heard(&receiver, ZMODEM_EVENT_PROGRESS);
    EQUAL(zmodem_session_disconnect(receiver.session, ZMODEM_ERROR_CLOSED), 0);
    EQUAL(zmodem_session_result(receiver.session, &error), ZMODEM_ERROR_CLOSED);
    CHECK(error.offset == receiver.size && strstr(error.message, "the line closed"));
    CHECK(zmodem_session_deadline(receiver.session, &deadline) == 0 && deadline == ZMODEM_UNKNOWN);
    finish(&receiver, ZMODEM_ERROR_CLOSED);
    finish(&sender, ZMODEM_RUNNING);
    CHECK(sender.closed == 1 && receiver.closed == 1 && receiver.whole == 0);
}

CASE(a_prompt_after_the_end_goes_back_whole)
{
    const void *held;
    size_t size, used;

    reset();
    start(&sender, &receiver);
    while (!sent(&receiver, "\030B08"))
        step(&sender, &receiver);
    CHECK(zmodem_session_feed(receiver.session, receiver.now, "Ok> ", 4, &used) == 0 && used == 1);
    EQUAL(zmodem_session_leftover(receiver.session, &held, &size), 0);
    CHECK(size == 1 && *(const char *)held == 'O');
    zmodem_session_free(sender.session);
    finish(&receiver, ZMODEM_OK);
}

static int open_to_compare(void *user, const zmodem_offer *offer, zmodem_answer *answer)
{
    answer->offset = receiver.size;
    EQUAL(zmodem_crc32(&answer->crc, receiver.data, receiver.size), 0);
    return ZMODEM_ANSWER_COMPARE;
}

static int skip_if_matched(void *user, zmodem_answer *answer)
{
    answer->skip_reason = ZMODEM_SKIP_REASON_IDENTICAL;
    return answer->offset == FILE_SIZE ? ZMODEM_ANSWER_SKIP : ZMODEM_ANSWER_ACCEPT;
}

CASE(a_sink_resumes_only_from_a_true_prefix)
{
    for (int wrong = 0; wrong <= 1; wrong++) {
        reset();
        memcpy(receiver.data, sender.data, receiver.size = 15000);
        receiver.data[9] ^= wrong;
        receiver.sink.open = open_to_compare;
        deliver();
        EQUAL(receiver.progress.start, wrong ? 0 : 15000);
    }
    sender.files = 1;
    receiver.sink.compared = skip_if_matched;
    run_to(ZMODEM_OK, ZMODEM_OK);
    EQUAL(receiver.last[ZMODEM_EVENT_FINISHED].skip_reason, ZMODEM_SKIP_REASON_IDENTICAL);
}

static int crc_of_prefix(void *user, uint64_t length, uint32_t *crc)
{
    return zmodem_crc32(crc, receiver.data, length);
}

/* Omen's sz up to 3.40 answers ZCRC for one byte fewer than it was asked. */
CASE(a_sink_with_prefix_crc_resumes_from_a_sender_that_checks_less)
{
    for (int has_callback = 0; has_callback <= 1; has_callback++) {
        zmodem_header answer = {ZMODEM_FRAME_ZCRC, ZMODEM_ENCODING_HEX, 0, 4, {0}};
        zmodem_encoder encoder;
        char bytes[256];
        uint32_t crc = 0;
        size_t size;

        reset();
        memcpy(receiver.data, sender.data, receiver.size = 15000);
        sender.options.no_extension = 1;
        receiver.sink.open = open_to_compare;
        receiver.sink.prefix_crc = has_callback ? crc_of_prefix : NULL;
        start(&sender, &receiver);
        for (pass(&sender, &receiver); !receiver.heard[ZMODEM_EVENT_OFFER]; pass(&sender, &receiver))
            pass(&receiver, &sender);
        /* Our sender never hears the request. */
        zmodem_session_take_output(receiver.session, 0, bytes, sizeof bytes, &size);
        zmodem_crc32(&crc, sender.data, 14999);
        for (int at = 0; at < 4; at++)
            answer.payload[at] = crc >> 8 * at;
        zmodem_encoder_init(&encoder, 0);
        size = zmodem_encoder_header(&encoder, &answer, bytes, sizeof bytes);
        zmodem_session_feed(receiver.session, 0, bytes, size, &size);
        deliver();
        EQUAL(receiver.last[ZMODEM_EVENT_FINISHED].resumed_at, has_callback ? 14999 : 0);
    }
}

static int open_other_prefix(void *user, const zmodem_offer *offer, zmodem_answer *answer)
{
    answer->offset = 100;
    return ZMODEM_ANSWER_ACCEPT;
}

CASE(a_sink_can_accept_at_an_offset)
{
    reset();
    memcpy(receiver.data, sender.data, 100);
    receiver.sink.open = open_other_prefix;
    deliver();
    EQUAL(sender.progress.start, 100);
}

static int start_again(void *user, uint64_t *offset)
{
    receiver.files++;
    *offset = receiver.size = 0;
    return ZMODEM_OK;
}

/* Loses one of a run of equal subpackets, which no CRC can show without the extension. */
static void lose_a_subpacket(void)
{
    unsigned char byte, before = 0;
    size_t size, used;

    sender.options.no_extension = sender.options.no_adaptive = 1;
    run_until_heard(&sender, ZMODEM_EVENT_OFFER);
    while (sender.heard[ZMODEM_EVENT_PROGRESS] == 0)
        pass(&sender, &receiver), pass(&receiver, &sender);
    for (int ends = 0; ends < 3; before = byte) {
        zmodem_session_take_output(sender.session, sender.now, &byte, 1, &size);
        ends += before == 0x18 && byte == ZMODEM_FRAME_END_ZCRCG;
        if (ends != 2)
            zmodem_session_feed(receiver.session, receiver.now, &byte, size, &used);
    }
}

CASE(data_in_doubt_is_rewound_or_fails_the_file)
{
    reset();
    memset(sender.data, 'x', FILE_SIZE);
    receiver.sink.rewind = start_again;
    lose_a_subpacket();
    deliver();
    EQUAL(receiver.files, 1);

    reset();
    memset(sender.data, 'x', FILE_SIZE);
    lose_a_subpacket();
    run_until_heard(&receiver, ZMODEM_EVENT_FINISHED);
    CHECK(receiver.last[ZMODEM_EVENT_FINISHED].error == ZMODEM_ERROR_CANNOT_REWIND);
    zmodem_session_free(sender.session);
    zmodem_session_free(receiver.session);
}

static int next_after_a_second(void *user, zmodem_file_info *info)
{
    int next = sender.now < 1000 ? ZMODEM_NEXT_LATER : next_file(user, info);

    info->size = ZMODEM_UNKNOWN;
    return next;
}

static int read_once_in_order(void *user, uint64_t offset, void *buffer, size_t room)
{
    static uint64_t expected;
    int count;

    if (offset > 5000 && sender.now < 3000)
        return ZMODEM_READ_LATER;
    EQUAL(offset, expected);
    expected += count = read_file(user, offset, buffer, room < 1000 ? room : 1000);
    return count;
}

CASE(a_slow_stream_of_unknown_length_recovers_without_seeking)
{
    reset();
    sender.source.next = next_after_a_second;
    sender.source.read = read_once_in_order;
    sender.source.sequential = 1;
    sender.damaged = 3000;
    deliver();
    CHECK(sender.now >= 3000 && sender.progress.retries > 0);
    CHECK(receiver.info.size == ZMODEM_UNKNOWN);
}

enum { REACH = 4096 };
static uint64_t furthest_read;

static int read_within_reach(void *user, uint64_t offset, void *buffer, size_t room)
{
    int count = read_file(user, offset, buffer, room);

    CHECK(offset + REACH >= furthest_read);
    if (offset + count > furthest_read)
        furthest_read = offset + count;
    return count;
}

static void reset_with_reach(void)
{
    reset();
    furthest_read = 0;
    sender.source.read = read_within_reach;
    sender.source.reach = REACH;
}

CASE(a_source_with_a_short_reach_recovers_from_an_error_anywhere)
{
    for (int settings = 0; settings < 4; settings++) {
        for (size_t damaged = 500; damaged < FILE_SIZE; damaged += 1000) {
            reset_with_reach();
            sender.options.no_adaptive = settings & 1;
            sender.options.no_extension = settings >> 1;
            sender.damaged = damaged;
            start(&sender, &receiver);
            /* Answers wait until the sender stops, as they would on a long line. */
            while (result(&sender) == ZMODEM_RUNNING) {
                while (pass(&sender, &receiver)) {}
                step(&sender, &receiver);
            }
            deliver();
            CHECK(sender.progress.retries > 0);
        }
    }
}

CASE(a_request_beyond_a_sources_reach_fails_without_a_read)
{
    static const char zrpos_0[] = "**\030B0900000000a87c\r\212";
    size_t used;

    reset_with_reach();
    sender.options.no_extension = 1;
    start(&sender, &receiver);
    while (furthest_read < 3 * REACH)
        CHECK(step(&sender, &receiver));
    EQUAL(zmodem_session_feed(sender.session, sender.now, zrpos_0, strlen(zrpos_0), &used), 0);
    while (step(&sender, &receiver)) {}
    CHECK(result(&receiver) < 0 && receiver.whole == 0);
    zmodem_session_free(receiver.session);
    finish(&sender, ZMODEM_ERROR_CANNOT_REWIND);
}

static int open_second_only(void *user, const zmodem_offer *offer, zmodem_answer *answer)
{
    return receiver.heard[ZMODEM_EVENT_OFFER] == 1 ? -1 : open_file(user, offer, answer);
}

static int fail_to_flush(void *user)
{
    return ZMODEM_ERROR_LIMIT;
}

CASE(a_sink_that_fails_says_so_to_both_ends)
{
    reset();
    sender.files = 2;
    receiver.sink.open = open_second_only;
    run_to(ZMODEM_ERROR_PEER_FILE, ZMODEM_ERROR_FILE);
    CHECK(receiver.whole == 1 && same_file(&sender, &receiver));

    reset();
    receiver.sink.flush = fail_to_flush;
    receiver.options.window = 1024;
    start(&sender, &receiver);
    while (step(&sender, &receiver)) {}
    CHECK(result(&sender) < 0 && receiver.whole == 0);
    zmodem_session_free(sender.session);
    finish(&receiver, ZMODEM_ERROR_LIMIT);
}

CASE(a_command_gets_its_status_and_a_message_is_heard)
{
    reset();
    receiver.options.commands = 1;
    receiver.react = later;
    sender.files = 0;
    sender.source.next = next_after_a_second;
    start(&sender, &receiver);
    EQUAL(zmodem_session_send_message(sender.session, "hello", 5), 0);
    run_until_heard(&receiver, ZMODEM_EVENT_MESSAGE);
    CHECK(strcmp(receiver.text, "hello") == 0);
    EQUAL(zmodem_session_send_command(sender.session, "!date", 5, 1), 0);
    run_until_heard(&receiver, ZMODEM_EVENT_COMMAND);
    CHECK(strcmp(receiver.text, "!date") == 0);
    EQUAL(zmodem_session_reply(receiver.session, ZMODEM_REPLY_STATUS, 3), 0);
    run_to(ZMODEM_ERROR_REFUSED, ZMODEM_OK);
    EQUAL(sender.last[ZMODEM_EVENT_COMMAND_DONE].status, 3);
}

CASE(zterm_carries_messages_both_ways_and_files_follow)
{
    zmodem_session *device, *host;

    reset();
    sender.options.profile = receiver.options.profile = ZMODEM_PROFILE_PHYSIO;
    EQUAL(zmodem_zterm_new(&device, ZMODEM_ROLE_SENDER, &sender.options, NULL), 0);
    EQUAL(zmodem_zterm_new(&host, ZMODEM_ROLE_RECEIVER, &receiver.options, NULL), 0);
    sender.session = device;
    receiver.session = host;
    EQUAL(zmodem_session_send_message(device, "ping", 4), 0);
    run_until_heard(&sender, ZMODEM_EVENT_ZTERM_DELIVERED);
    CHECK(strcmp(receiver.text, "ping") == 0 && receiver.heard[ZMODEM_EVENT_ZTERM_ENTERED] == 1);
    EQUAL(zmodem_session_send_message(host, "pong", 4), 0);
    run_until_heard(&sender, ZMODEM_EVENT_ZTERM_MESSAGE);
    CHECK(strcmp(sender.text, "pong") == 0);
    EQUAL(zmodem_session_leave(device), ZMODEM_ERROR_WRONG_STATE);
    EQUAL(zmodem_session_leave(host), 0);
    while (step(&sender, &receiver)) {}

    sender.session = receiver.session = NULL;
    start(&sender, &receiver);
    EQUAL(zmodem_session_follow(sender.session, device), 0);
    EQUAL(zmodem_session_follow(receiver.session, host), 0);
    zmodem_session_free(device);
    zmodem_session_free(host);
    deliver();
    EQUAL(sent(&sender, "\030B00"), 1);
}

/* The profile's devices flag a binary record with the bits that elsewhere ask for text. */
CASE(sessions_that_follow_zterm_keep_its_profile_though_their_options_name_none)
{
    zmodem_session *device, *host;

    reset();
    memcpy(sender.data, "\r\n\x81\x02" "record\r\n\x1a", sender.size = 13);
    EQUAL(zmodem_zterm_new(&device, ZMODEM_ROLE_SENDER, &sender.options, NULL), 0);
    EQUAL(zmodem_zterm_new(&host, ZMODEM_ROLE_RECEIVER, &receiver.options, NULL), 0);
    sender.session = device;
    receiver.session = host;
    run_until_heard(&sender, ZMODEM_EVENT_ZTERM_ENTERED);
    EQUAL(zmodem_session_leave(host), 0);
    while (step(&sender, &receiver)) {}

    sender.session = receiver.session = NULL;
    sender.sent = receiver.sent = 0;
    start(&sender, &receiver);
    EQUAL(zmodem_session_follow(sender.session, device), 0);
    EQUAL(zmodem_session_follow(receiver.session, host), 0);
    zmodem_session_free(device);
    zmodem_session_free(host);
    deliver();
    /* Only the profile starts a binary header with two ZPADs, and leaves CR and LF bare. */
    CHECK(sent(&sender, "**\030A") + sent(&sender, "**\030C") > 0 && sent(&sender, "record\r\n"));
    CHECK(!receiver.offer.text);
}

CASE(paths_can_be_added_while_the_session_runs)
{
    zmodem_error error;

    reset();
    put_file("late", sender.data, sender.size);
    EQUAL(zmodem_sender_new_paths(&sender.session, NULL, 0, &sender.options, NULL), 0);
    EQUAL(zmodem_session_expect_more(sender.session, 1), 0);
    run_for(5000);
    EQUAL(zmodem_session_add_path(sender.session, "missing", &error), ZMODEM_ERROR_FILE);
    CHECK(error.os_error == ENOENT && strstr(error.message, "missing"));
    EQUAL(zmodem_session_add_path(sender.session, "late", NULL), 0);
    EQUAL(zmodem_session_expect_more(sender.session, 0), 0);
    while (!sent(&sender, "\030B08"))
        step(&sender, &receiver);
    EQUAL(zmodem_session_add_path(sender.session, "late", NULL), ZMODEM_ERROR_WRONG_STATE);
    deliver();
}

static int decode_as_umlaut(void *user, const char *name, size_t size, char *utf8, size_t room)
{
    return snprintf(utf8, room, "../\xc3\xa4-%.*s", (int)size, name);
}

CASE(a_decoded_name_is_made_safe_and_reported)
{
    reset();
    receiver.options.decode_name = decode_as_umlaut;
    CHECK(mkdir("named", 0700) == 0);
    EQUAL(zmodem_receiver_new_directory(&receiver.session, "named", &receiver.options, NULL), 0);
    run_to(ZMODEM_OK, ZMODEM_OK);
    CHECK(holds_senders_file("named/\xc3\xa4-data") && strcmp(receiver.text, "\xc3\xa4-data") == 0);
}

CASE(sessions_live_in_the_callers_memory_at_any_alignment)
{
    size_t size = zmodem_session_size();
    char *memory[] = {malloc(size + 1), malloc(size + 3)};

    reset();
    sender.options.memory = memory[0] + 1;
    receiver.options.memory = memory[1] + 3;
    sender.options.memory_size = receiver.options.memory_size = size;
    start(&sender, &receiver);
    CHECK((char *)sender.session > memory[0] && (char *)sender.session < memory[0] + size);
    deliver();
    sender.options.memory_size = 1000;
    EQUAL(zmodem_sender_new(&sender.session, &sender.source, &sender.options, NULL),
          ZMODEM_ERROR_OUT_OF_MEMORY);
    free(memory[0]);
    free(memory[1]);
}
