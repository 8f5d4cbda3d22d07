/* What a session says of its files: evidence, counts and traces. */
#include "ends.h"

#define FINISHED(end) (end).last[ZMODEM_EVENT_FINISHED]

static zmodem_counts counts = ZMODEM_COUNTS_INIT;

static int counts_are(size_t done, size_t skipped, size_t failed)
{
    return counts.done == done && counts.skipped == skipped && counts.failed == failed;
}

/* Runs to the end, and returns the result of `end`. */
static int run_for_result(struct end *end)
{
    int code;

    start(&sender, &receiver);
    while (step(&sender, &receiver)) {}
    code = result(end);
    zmodem_session_free(sender.session);
    zmodem_session_free(receiver.session);
    return code;
}

CASE(a_file_is_verified_only_with_the_extension)
{
    for (int plain = 0; plain <= 1; plain++) {
        reset();
        sender.options.no_extension = plain;
        deliver();
        CHECK(FINISHED(sender).verified == !plain && FINISHED(receiver).verified == !plain);
        CHECK(!FINISHED(receiver).converted && !FINISHED(receiver).resumed_at);
        EQUAL(FINISHED(receiver).not_resumed, ZMODEM_NOT_RESUMED_NONE);
    }
}

CASE(a_converted_file_says_so)
{
    reset();
    memcpy(sender.data, "a\r\nb\r\n", sender.size = 6);
    sender.options.text = 1;
    run_to(ZMODEM_OK, ZMODEM_OK);
    CHECK(FINISHED(sender).converted && FINISHED(receiver).converted);
}

static void resume_here(void)
{
    receiver.options.resume = 1;
    EQUAL(zmodem_receiver_new_directory(&receiver.session, ".", &receiver.options, NULL), 0);
    run_to(ZMODEM_OK, ZMODEM_OK);
    CHECK(holds_senders_file("data") && remove("data") == 0);
}

CASE(a_result_says_where_a_file_resumed_or_why_it_did_not)
{
    reset();
    put_file("data.zmpart", sender.data, 5000);
    resume_here();
    CHECK(FINISHED(sender).resumed_at == 5000 && FINISHED(receiver).resumed_at == 5000);
    EQUAL(FINISHED(receiver).not_resumed, ZMODEM_NOT_RESUMED_NONE);

    reset();
    sender.options.resume = 1;
    resume_here();
    EQUAL(FINISHED(receiver).not_resumed, ZMODEM_NOT_RESUMED_NO_PART);
    EQUAL(FINISHED(sender).not_resumed, ZMODEM_NOT_RESUMED_DECLINED);

    reset();
    put_file("data.zmpart", "other", 5);
    resume_here();
    EQUAL(FINISHED(receiver).not_resumed, ZMODEM_NOT_RESUMED_DIFFERS);
    EQUAL(FINISHED(receiver).resumed_at, 0);
}

static int skip_the_second(struct end *end, zmodem_event *event)
{
    int is_second = event->kind == ZMODEM_EVENT_OFFER && end->heard[ZMODEM_EVENT_OFFER] == 2;

    return is_second ? ZMODEM_REPLY_SKIP : ZMODEM_REPLY_CONTINUE;
}

CASE(counts_tell_a_skip_from_a_file_that_is_done_and_strict_fails_it)
{
    for (int strict = 0; strict <= 1; strict++) {
        reset();
        sender.files = 3;
        sender.options.counts = &counts;
        sender.options.strict = strict;
        receiver.react = skip_the_second;
        run_to(strict ? ZMODEM_ERROR_SKIPPED : ZMODEM_OK, ZMODEM_OK);
        CHECK(counts_are(2, !strict, strict) && counts.struct_size == sizeof counts);
    }
    EQUAL(zmodem_send(NULL, NULL, &sender.options, NULL), ZMODEM_ERROR_INVALID_ARGUMENT);
    CHECK(counts_are(0, 0, 0));
}

static size_t true_size;

static int read_less(void *user, uint64_t offset, void *buffer, size_t room)
{
    size_t left = offset < true_size ? true_size - offset : 0;

    return left ? read_file(user, offset, buffer, left < room ? left : room) : 0;
}

CASE(a_source_that_ends_before_its_size_fails_at_both_ends)
{
    static const size_t sizes[] = {0, 1024, FILE_SIZE - 1};

    for (int way = 0; way < 12; way++) {
        reset();
        true_size = sizes[way % 3];
        sender.source.read = read_less;
        sender.source.sequential = way / 3 == 1;
        sender.options.compress = way / 3 == 2 ? ZMODEM_COMPRESS_LZW : 0;
        sender.options.protocol = receiver.options.protocol = way / 3 == 3;
        sender.options.counts = &counts;
        EQUAL(run_for_result(&sender), ZMODEM_ERROR_FILE);
        CHECK(counts_are(0, 0, 1) && receiver.whole == 0);
    }
}

static int next_of_unknown_size(void *user, zmodem_file_info *info)
{
    int answer = next_file(user, info);

    info->size = ZMODEM_UNKNOWN;
    return answer;
}

/* It reads to its end once, and is empty from then on. */
static int read_once(void *user, uint64_t offset, void *buffer, size_t room)
{
    int count = read_less(user, offset, buffer, room);

    if (offset + count == FILE_SIZE)
        true_size = 0;
    return count;
}

CASE(a_source_of_unknown_size_that_loses_what_it_gave_fails)
{
    reset();
    true_size = FILE_SIZE;
    sender.source.next = next_of_unknown_size;
    sender.source.read = read_once;
    sender.options.no_adaptive = sender.options.no_extension = 1;
    sender.damaged = 1000;
    start(&sender, &receiver);
    while (true_size)
        CHECK(pass(&sender, &receiver) || step(&sender, &receiver));
    EQUAL(run_for_result(&sender), ZMODEM_ERROR_FILE);
    EQUAL(receiver.whole, 0);
}

static int fail_to_write(void *user, uint64_t offset, const void *data, size_t size)
{
    return offset + size == FILE_SIZE ? -1 : write_file(user, offset, data, size);
}

static int fail_to_close(void *user, int whole)
{
    return -1;
}

static int fail_to_open(void *user, const zmodem_offer *offer, zmodem_answer *answer)
{
    return -1;
}

static uint64_t keeps_100(void *user)
{
    return 100;
}

CASE(a_sink_that_fails_at_any_step_fails_the_file_at_both_ends)
{
    for (int way = 0; way < 9; way++) {
        reset();
        sender.options.no_extension = way / 3 == 1;
        sender.options.protocol = receiver.options.protocol = way / 3 == 2;
        receiver.sink.open = way % 3 == 0 ? fail_to_open : open_file;
        receiver.sink.write = way % 3 == 1 ? fail_to_write : write_file;
        receiver.sink.close = way % 3 == 2 ? fail_to_close : close_sink;
        receiver.sink.kept = keeps_100;
        EQUAL(run_for_result(&receiver), ZMODEM_ERROR_FILE);
        EQUAL(FINISHED(receiver).outcome, ZMODEM_OUTCOME_FAILED);
        EQUAL(FINISHED(sender).outcome, ZMODEM_OUTCOME_FAILED);
        EQUAL(FINISHED(receiver).bytes, way % 3 == 0 ? 0 : 100);
    }
}

static unsigned char traced[2][WIRE_ROOM];
static size_t traced_size[2], first_lines, decisions;
static double last_time;

static void check_line(void *user, const char *line)
{
    char direction;
    double time;
    int at = 0;

    CHECK(user == &receiver && strchr(line, '\n') == line + strlen(line) - 1);
    if (strcmp(line, "zmodem-trace 1\n") == 0) {
        first_lines++;
        return;
    }
    CHECK(first_lines == 1 && sscanf(line + (*line == '#'), "%lf %c %n", &time, &direction, &at));
    CHECK(time >= last_time && direction == (*line == '#' ? '!' : direction == '<' ? '<' : '>'));
    last_time = time;
    decisions += direction == '!';
    for (line += at; direction != '!' && *line != '\n'; line += 2) {
        int side = direction == '>';

        CHECK(sscanf(line, "%2hhx", &traced[side][traced_size[side]++]) == 1);
    }
}

CASE(a_sessions_trace_holds_every_byte_and_its_decisions_in_order)
{
    reset();
    sender.now = receiver.now = 500000;
    sender.damaged = 5000;
    sender.options.pace = 10000;
    sender.options.no_extension = 1;
    receiver.options.trace = check_line;
    deliver();
    sender.wire[sender.damaged - 1] ^= 1;
    CHECK(traced_size[0] == sender.sent && memcmp(traced[0], sender.wire, sender.sent) == 0);
    CHECK(traced_size[1] == receiver.sent && memcmp(traced[1], receiver.wire, receiver.sent) == 0);
    CHECK(last_time > 1 && last_time < 100 && decisions > 0);
}
