// The C++ wrapper, built with -fno-exceptions.
#include <csignal>
#include <sys/wait.h>
#include <unistd.h>
#include <zmodem/zmodem.hpp>

#include "check.h"

namespace {

using zmodem::Session;

const std::string content(5000, 'z');

/// Sends `content` into `sink`, and returns the receiver.
Session deliver(zmodem::Sink sink) {
    zmodem::Source source;
    source.next = [offered = false](zmodem_file_info &info) mutable {
        info.name = "content";
        return std::exchange(offered, true) ? ZMODEM_NEXT_END : ZMODEM_NEXT_FILE;
    };
    source.read = [](uint64_t offset, char *buffer, size_t room) {
        return static_cast<int>(content.copy(buffer, room, offset));
    };
    sink.open = [](const zmodem_offer &, zmodem_answer &) { return ZMODEM_ANSWER_ACCEPT; };
    Session ends[] = {Session::sender(source), Session::receiver(sink)};
    for (uint64_t turn = 0; ends[1].result() == ZMODEM_RUNNING; turn++) {
        char bytes[512];
        const size_t size = ends[turn % 2].take_output(turn, bytes, sizeof bytes);
        ends[1 - turn % 2].feed(turn, {bytes, size});
    }
    return std::move(ends[1]);
}

bool fails(const zmodem::Status &status, int code, const char *words) {
    return !status.ok() && status.error()->code == code && strstr(status.error()->what(), words);
}

} // namespace

CASE(without_exceptions_a_sink_fails_by_returning_a_code) {
    std::string stored;
    zmodem::Sink sink;
    sink.write = [&](uint64_t, std::string_view data) { stored += data; };
    CHECK(deliver(sink).status().ok() && stored == content);

    sink.close = [](bool) { return ZMODEM_ERROR_FILE; };
    CHECK(fails(deliver(sink).status(), ZMODEM_ERROR_FILE, "file error"));

    sink.close = {};
    sink.write = [](uint64_t, std::string_view) { return ZMODEM_ERROR_LIMIT; };
    EQUAL(deliver(sink).result(), ZMODEM_ERROR_LIMIT);
}

CASE(without_exceptions_a_constructors_failure_comes_from_every_later_call) {
    zmodem::Link closed([](char *, size_t, uint32_t) { return ZMODEM_ERROR_CLOSED; },
                        [](std::string_view data, uint32_t) { return int(data.size()); });
    Session session = Session::sender({"missing"});
    EQUAL(session.result(), ZMODEM_ERROR_FILE);
    CHECK(fails(session.skip(), ZMODEM_ERROR_FILE, "missing"));
    CHECK(fails(session.run(closed), ZMODEM_ERROR_FILE, "missing"));
    CHECK(fails(zmodem::receive(closed, "."), ZMODEM_ERROR_CLOSED, "closed"));

    zmodem::Link absent{zmodem::Port("absent")};
    CHECK(fails(absent.write("x", 0), ZMODEM_ERROR_LINK, "absent"));
    CHECK(fails(zmodem::receive(absent, "."), ZMODEM_ERROR_LINK, "absent"));
    CHECK(fails(zmodem::RawMode(-1).status(), ZMODEM_ERROR_INVALID_ARGUMENT, "negative"));
}

CASE(without_exceptions_a_failure_that_is_ignored_ends_the_program) {
    int status;
    if (fork() == 0) {
        Session::sender({"missing"}).skip();
        _exit(0);
    }
    CHECK(wait(&status) > 0 && WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}

CASE(without_exceptions_a_terminal_returns_what_is_wrong_with_an_answer) {
    zmodem::Terminal terminal({[](std::string_view) {}});
    CHECK(fails(terminal.dismiss(), ZMODEM_ERROR_WRONG_STATE, ""));
    CHECK(terminal.feed(0, "**\030B00000000000000").ok());
    CHECK(fails(terminal.start(Session::receiver("absent")), ZMODEM_ERROR_FILE, "absent"));
    CHECK(terminal.start(Session::receiver(".")).ok() && terminal.session());
    CHECK(fails(zmodem::Terminal({nullptr}).cancel(), ZMODEM_ERROR_INVALID_ARGUMENT, ""));
}
