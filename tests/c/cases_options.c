/* Each option reaches the core: it has an effect that its default has not. */
#include <sys/stat.h>

#include "ends.h"

/* ZRINIT's ZF0, from the receiver's first header. */
static unsigned receivers_flags(void)
{
    unsigned flags;

    CHECK(sscanf((char *)receiver.wire, "**\030B01%*6x%2x", &flags) == 1);
    return flags;
}

CASE(the_defaults_invite_and_use_crc32_and_the_extension)
{
    reset();
    deliver();
    CHECK(sent(&sender, "rz\r") == 1 && sent(&sender, "*\030C") > 0 && sent(&sender, "\r\n") < 5);
    CHECK(sender.last[ZMODEM_EVENT_FINISHED].verified);
    EQUAL(receivers_flags() & 0x47, 0x03);

    reset();
    sender.options.no_invite = sender.options.no_extension = 1;
    deliver();
    CHECK(!sent(&sender, "rz\r") && !sent(&sender, "*\030c") && sent(&sender, "*\030C"));
    CHECK(!sender.last[ZMODEM_EVENT_FINISHED].verified);

    reset();
    sender.options.check = ZMODEM_CHECK_CRC16;
    receiver.options.can_break = receiver.options.half_duplex = 1;
    deliver();
    CHECK(sent(&sender, "*\030A") + sent(&sender, "*\030a") > 0);
    EQUAL(receivers_flags() & 0x05, 0x04);
}

CASE(each_escape_keeps_its_bytes_off_the_line)
{
    static const struct {
        int escape, dle, group_separator, bell, rubout;
    } presets[] = {{ZMODEM_ESCAPE_MINIMAL, 1, 1, 1, 1},
                   {ZMODEM_ESCAPE_STANDARD, 0, 1, 1, 1},
                   {ZMODEM_ESCAPE_SSH, 0, 0, 1, 0},
                   {ZMODEM_ESCAPE_CONTROLS, 0, 0, 0, 1},
                   {ZMODEM_ESCAPE_ALL, 0, 0, 0, 0}};

    for (int at = 0; at < 5; at++) {
        reset();
        sender.options.escape = presets[at].escape;
        deliver();
        EQUAL(sent(&sender, "\x10") > 0, presets[at].dle);
        EQUAL(sent(&sender, "\x1d") > 0, presets[at].group_separator);
        EQUAL(sent(&sender, "\x07") > 0, presets[at].bell);
        EQUAL(sent(&sender, "\x7f") > 0, presets[at].rubout);
    }
}

CASE(each_protocol_opens_in_its_own_way)
{
    static const struct {
        int protocol, check;
        char opening;
        const char *name;
    } ways[] = {{ZMODEM_PROTOCOL_YMODEM, 0, 'C', "data"},
                {ZMODEM_PROTOCOL_YMODEM_G, 0, 'G', "data"},
                {ZMODEM_PROTOCOL_XMODEM, ZMODEM_CHECK_SUM, 0x15, ""}};

    for (int at = 0; at < 3; at++) {
        reset();
        sender.size = 2048;
        sender.options.protocol = receiver.options.protocol = ways[at].protocol;
        receiver.options.check = ways[at].check;
        deliver();
        CHECK(receiver.wire[0] == ways[at].opening && strcmp(receiver.name, ways[at].name) == 0);
    }
    reset();
    sender.options.fallback = 1;
    receiver.options.protocol = ZMODEM_PROTOCOL_YMODEM;
    deliver();

    reset();
    sender.options.profile = receiver.options.profile = ZMODEM_PROFILE_PHYSIO;
    deliver();
    CHECK(sent(&sender, "**\030A") + sent(&sender, "**\030C") > 0);
}

CASE(compression_and_holes_shorten_the_transfer)
{
    for (int way = 0; way < 3; way++) {
        reset();
        memset(sender.data, 0, FILE_SIZE - 1);
        sender.options.compress = (int[]){ZMODEM_COMPRESS_LZW, ZMODEM_COMPRESS_RLE, 0}[way];
        sender.options.sparse = receiver.options.sparse = way == 2;
        deliver();
        CHECK(sender.sent < FILE_SIZE / 2);
        CHECK(receiver.offer.lzw == (way == 0) && receiver.offer.sparse == (way == 2));
    }
}

CASE(text_is_converted_unless_the_receiver_wants_binary)
{
    for (int binary = 0; binary <= 1; binary++) {
        reset();
        memcpy(sender.data, "a\r\nb\r\n", sender.size = 6);
        sender.options.text = 1;
        receiver.options.binary = binary;
        run_to(ZMODEM_OK, ZMODEM_OK);
        CHECK(strcmp((char *)receiver.data, binary ? "a\r\nb\r\n" : "a\nb\n") == 0);
    }
}

CASE(the_senders_wishes_are_in_the_offer)
{
    for (int existing = 0; existing <= ZMODEM_EXISTING_DIFFERENT_CRC; existing++) {
        if (existing == ZMODEM_EXISTING_SENDER)
            continue;
        reset();
        sender.options.existing = existing;
        sender.options.only_existing = existing % 2;
        sender.options.resume = existing == 0;
        deliver();
        EQUAL(receiver.offer.existing, existing);
        CHECK(receiver.offer.only_existing == existing % 2 && receiver.offer.resume == !existing);
    }
}

static int acknowledgements(void)
{
    return sent(&receiver, "\030B03") + sent(&receiver, "\030b0d03");
}

CASE(subpacket_window_pace_and_adaptive_shape_the_stream)
{
    reset();
    sender.options.no_adaptive = 1;
    sender.options.subpacket = 100;
    deliver();
    CHECK(acknowledgements() == 0 && sent(&sender, "\030i") >= FILE_SIZE / 100 - 1);

    reset();
    sender.options.window = 1000;
    deliver();
    CHECK(acknowledgements() >= FILE_SIZE / 1000 - 1);

    reset();
    sender.options.pace = 2000;
    deliver();
    CHECK(sender.now > 9000);
}

CASE(the_attention_sequence_comes_back_with_its_break)
{
    reset();
    sender.options.attention = "STOP\xdd";
    sender.damaged = 5000;
    deliver();
    CHECK(sent(&receiver, "STOP") > 0 && receiver.signals[ZMODEM_SIGNAL_BREAK] > 0);
}

static uint64_t little_space(void *user)
{
    return 123456;
}

CASE(free_space_and_a_challenge_are_exchanged)
{
    reset();
    sender.options.free_space = 1;
    receiver.sink.free_space = little_space;
    receiver.options.challenge = 0x44332211;
    deliver();
    EQUAL(sender.last[ZMODEM_EVENT_FREE_SPACE].bytes, 123456);
    CHECK(sent(&receiver, "\030B0e11223344") > 0);
}

CASE(the_receivers_limits_end_the_session)
{
    for (int by_files = 0; by_files <= 1; by_files++) {
        reset();
        sender.files = 2;
        receiver.options.max_files = by_files;
        receiver.options.max_bytes = by_files ? 0 : FILE_SIZE + 1;
        start(&sender, &receiver);
        while (step(&sender, &receiver)) {}
        EQUAL(receiver.whole, 1);
        zmodem_session_free(sender.session);
        finish(&receiver, ZMODEM_ERROR_LIMIT);
    }
}

/* Follows the receiver's deadlines with no peer, and returns when it gave up. */
static uint64_t wait_alone(int expected)
{
    char bytes[256];
    size_t size;

    for (;;) {
        zmodem_session_take_output(receiver.session, receiver.now, bytes, sizeof bytes, &size);
        if (result(&receiver) != ZMODEM_RUNNING)
            break;
        zmodem_session_deadline(receiver.session, &receiver.now);
    }
    zmodem_session_free(sender.session);
    finish(&receiver, expected);
    return receiver.now;
}

CASE(each_timeout_is_in_milliseconds)
{
    reset();
    receiver.options.start_timeout_ms = 1500;
    start(&sender, &receiver);
    EQUAL(wait_alone(ZMODEM_ERROR_NO_ANSWER), 1500);

    reset();
    receiver.options.timeout_ms = 2500;
    run_until_heard(&receiver, ZMODEM_EVENT_PROGRESS);
    EQUAL(wait_alone(ZMODEM_ERROR_TIMED_OUT), 2500);
}

static void receive_here(void)
{
    EQUAL(zmodem_receiver_new_directory(&receiver.session, ".", &receiver.options, NULL), 0);
    run_to(ZMODEM_OK, ZMODEM_OK);
}

CASE(a_directory_keeps_replaces_or_extends_a_file_as_told)
{
    reset();
    put_file("data", "old", 3);
    receive_here();
    CHECK(holds_senders_file("data.1") && !holds_senders_file("data"));

    reset();
    receiver.options.existing = ZMODEM_EXISTING_SKIP;
    receive_here();
    EQUAL(receiver.last[ZMODEM_EVENT_FINISHED].skip_reason, ZMODEM_SKIP_REASON_EXISTS);

    reset();
    receiver.options.existing = ZMODEM_EXISTING_OVERWRITE;
    receive_here();
    CHECK(holds_senders_file("data"));

    for (int unchecked = 0; unchecked <= 1; unchecked++) {
        reset();
        put_file("data", sender.data, 5000);
        receiver.options.resume = receiver.options.resume_existing = 1;
        receiver.options.resume_unchecked = unchecked;
        receive_here();
        CHECK(holds_senders_file("data") && receiver.progress.start == 5000);
        EQUAL(sent(&receiver, "\030B0d") + sent(&receiver, "\030b0d0d") == 0, unchecked);
    }
}

CASE(recursive_sends_a_folder_and_makes_it)
{
    const char *path = "tree";

    reset();
    CHECK(mkdir("tree", 0700) == 0 && mkdir("copy", 0700) == 0);
    put_file("tree/leaf", sender.data, sender.size);
    EQUAL(zmodem_sender_new_paths(&sender.session, &path, 1, NULL, NULL), ZMODEM_ERROR_FILE);
    sender.options.recursive = receiver.options.recursive = 1;
    EQUAL(zmodem_sender_new_paths(&sender.session, &path, 1, &sender.options, NULL), 0);
    EQUAL(zmodem_receiver_new_directory(&receiver.session, "copy", &receiver.options, NULL), 0);
    run_to(ZMODEM_OK, ZMODEM_OK);
    CHECK(holds_senders_file("copy/tree/leaf"));
}

CASE(the_last_block_is_padded_as_told)
{
    static const int ways[][2] = {{0, 0x1a}, {0xff, 0xff}, {ZMODEM_PADDING_ZERO, 0}};

    for (int way = 0; way < 6; way++) {
        reset();
        sender.size = 1030;
        sender.options.protocol = receiver.options.protocol = ZMODEM_PROTOCOL_XMODEM;
        sender.options.subpacket = 1024;
        sender.options.padding = ways[way % 3][0];
        sender.options.fixed_blocks = way / 3;
        run_to(ZMODEM_OK, ZMODEM_OK);
        EQUAL(receiver.size, way / 3 ? 2048 : 1024 + 128);
        EQUAL(receiver.data[receiver.size - 1], ways[way % 3][1]);
    }
}

static int syncs;

/* These stand in for the C library's. */
int fsync(int descriptor)
{
    syncs++;
    return 0;
}

int fdatasync(int descriptor)
{
    return fsync(descriptor);
}

CASE(a_directory_syncs_unless_told_not_to)
{
    for (int no_sync = 0; no_sync <= 1; no_sync++) {
        reset();
        syncs = 0;
        receiver.options.no_sync = no_sync;
        receive_here();
        EQUAL(syncs > 0, !no_sync);
    }
}

CASE(data_is_deflated_unless_that_is_off_or_there_is_no_heap)
{
    static char memory[1 << 16];

    for (int way = 0; way < 4; way++) {
        reset();
        memset(sender.data, 'z', FILE_SIZE);
        sender.options.pace = 10000;
        sender.options.no_deflate = way == 1;
        receiver.options.no_deflate = way == 2;
        receiver.options.memory = way == 3 ? memory : NULL;
        receiver.options.memory_size = sizeof memory;
        deliver();
        EQUAL(sender.sent < FILE_SIZE / 2, way == 0);
    }
}

size_t __sanitizer_get_current_allocated_bytes(void);

/* Runs a transfer with one error, in which the sender is far ahead of the answers. */
static size_t sent_with_an_error(int has_room)
{
    static char memory[2][1 << 15], room[2][1 << 15];
    const size_t heap = __sanitizer_get_current_allocated_bytes();
    struct end *ends[] = {&sender, &receiver};

    reset();
    for (int at = 0; at < 2; at++) {
        ends[at]->options.memory = memory[at];
        ends[at]->options.memory_size = sizeof memory[at];
        ends[at]->options.room = has_room ? room[at] : NULL;
        ends[at]->options.room_size = has_room ? sizeof room[at] : 0;
    }
    sender.damaged = FILE_SIZE / 2;
    start(&sender, &receiver);
    do {
        while (pass(&sender, &receiver)) {}
        EQUAL(__sanitizer_get_current_allocated_bytes(), heap);
    } while (step(&sender, &receiver));
    deliver();
    return sender.sent;
}

CASE(with_room_only_what_was_lost_is_sent_again_and_no_heap_is_used)
{
    CHECK(sent_with_an_error(1) + 1000 < sent_with_an_error(0));
    reset();
    sender.options.room_size = 1 << 15;
    EQUAL(zmodem_sender_new(&sender.session, &sender.source, &sender.options, NULL),
          ZMODEM_ERROR_INVALID_ARGUMENT);
}

CASE(small_files_wait_for_no_answer_when_the_observer_never_skips)
{
    int turns[2] = {0, 0};

    for (int never_skips = 0; never_skips <= 1; never_skips++) {
        reset();
        sender.size = 100;
        sender.files = 20;
        sender.options.never_skips = never_skips;
        start(&sender, &receiver);
        for (; result(&sender) == ZMODEM_RUNNING; turns[never_skips]++) {
            while (pass(&sender, &receiver)) {}
            if (!pass(&receiver, &sender))
                step(&sender, &receiver);
        }
        deliver();
        CHECK(receiver.whole == 20 && sender.heard[ZMODEM_EVENT_FINISHED] == 20);
    }
    CHECK(turns[1] < turns[0] / 2);
}
