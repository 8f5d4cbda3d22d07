/* The small build, on this machine. */
#include "ends.h"

CASE(two_sessions_in_static_memory_recover_from_damage)
{
    static char sending[ZMODEM_SMALL_SESSION_SIZE], receiving[ZMODEM_SMALL_RECEIVER_SIZE];

    reset();
    sender.options.memory = sending;
    sender.options.memory_size = sizeof sending;
    receiver.options.memory = receiving;
    receiver.options.memory_size = sizeof receiving;
    sender.damaged = 7000;
    deliver();
    CHECK(sender.progress.retries > 0 && zmodem_session_size() <= sizeof sending);
}

static int read_nothing(void *user, void *buffer, size_t room, uint32_t timeout_ms)
{
    receiver.now += timeout_ms;
    return 0;
}

static int write_all(void *user, const void *data, size_t size, uint32_t timeout_ms)
{
    return size;
}

static zmodem_link silence = {
    .struct_size = sizeof silence, .read = read_nothing, .write = write_all};

CASE(with_no_clock_it_counts_the_waits_that_ran_out)
{
    zmodem_error error;

    reset();
    EQUAL(zmodem_receive(&silence, &receiver.sink, NULL, &error), ZMODEM_ERROR_NO_ANSWER);
    CHECK(error.code == ZMODEM_ERROR_NO_ANSWER && receiver.now / 1000 == 60);
}

CASE(what_needs_a_heap_or_a_system_is_refused)
{
    reset();
    EQUAL(zmodem_receiver_new(&receiver.session, &receiver.sink, NULL, NULL),
          ZMODEM_ERROR_OUT_OF_MEMORY);
    EQUAL(zmodem_link_from_fds(&(zmodem_link){0}, 0, 1), ZMODEM_ERROR_UNSUPPORTED);
    sender.options.compress = ZMODEM_COMPRESS_LZW;
    EQUAL(zmodem_send(&silence, &sender.source, &sender.options, NULL),
          ZMODEM_ERROR_INVALID_ARGUMENT);
    receiver.options.counts = &(zmodem_counts)ZMODEM_COUNTS_INIT;
    EQUAL(zmodem_receive(&silence, &receiver.sink, &receiver.options, NULL),
          ZMODEM_ERROR_INVALID_ARGUMENT);
    sender.options = (zmodem_options){.struct_size = sizeof sender.options,
                                      .memory = sender.data,
                                      .memory_size = sizeof sender.data};
    EQUAL(zmodem_zterm_new(&sender.session, 0, &sender.options, NULL),
          ZMODEM_ERROR_INVALID_ARGUMENT);
    sender.source.sequential = 1;
    EQUAL(zmodem_send(&silence, &sender.source, NULL, NULL), ZMODEM_ERROR_UNSUPPORTED);
}
