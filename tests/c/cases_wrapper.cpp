// The C++ wrapper.
#include <future>
#include <pty.h>
#include <sys/socket.h>
#include <unistd.h>
#include <zmodem/zmodem.hpp>

#include "check.h"

namespace {

struct Thrown {};

const std::string content(50000, 'z');

zmodem::Source source_of_content() {
    zmodem::Source source;
    source.next = [offered = false](zmodem_file_info &info) mutable {
        info.name = "content";
        return std::exchange(offered, true) ? ZMODEM_NEXT_END : ZMODEM_NEXT_FILE;
    };
    source.read = [](uint64_t offset, char *buffer, size_t room) {
        return static_cast<int>(content.copy(buffer, room, offset));
    };
    return source;
}

zmodem::Sink sink_into(std::string &stored) {
    zmodem::Sink sink;
    sink.open = [](const zmodem_offer &, zmodem_answer &) { return ZMODEM_ANSWER_ACCEPT; };
    sink.write = [&stored](uint64_t, std::string_view data) { stored += data; };
    return sink;
}

enum { THROWN = 1 };

/// THROWN, the code of a zmodem::Error, or 0.
int outcome(const std::function<void()> &body) {
    try {
        body();
    } catch (const Thrown &) {
        return THROWN;
    } catch (const zmodem::Error &error) {
        return error.code;
    }
    return ZMODEM_OK;
}

/// Runs two ends in threads, and returns their outcomes.
std::pair<int, int> run(zmodem::Session sender, zmodem::Session receiver) {
    int fds[2];
    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, fds) == 0);
    zmodem::Link near(fds[0], fds[0]), far(fds[1], fds[1]);
    auto sending = std::async(std::launch::async, outcome, [&] { sender.run(near); });
    const int received = outcome([&] { receiver.run(far); });
    return {sending.get(), received};
}

const auto thrower = [](auto &&...) -> int { throw Thrown(); };

} // namespace

using zmodem::Session;

CASE(lambdas_move_a_file_through_sessions_that_were_moved) {
    std::string stored;
    std::vector<Session> ends;
    ends.push_back(Session::sender(source_of_content()));
    ends.push_back(Session::receiver(sink_into(stored)));
    for (uint64_t turn = 0; ends[0].result() == ZMODEM_RUNNING || ends[1].result(); turn++) {
        char bytes[512];
        const size_t size = ends[turn % 2].take_output(turn, bytes, sizeof bytes);
        ends[1 - turn % 2].feed(turn, {bytes, size});
    }
    CHECK(stored == content && !ends[0].deadline() && ends[1].leftover().empty());
    Session taken = std::move(ends[0]);
    EQUAL(outcome([&] { ends[0].skip(); }), ZMODEM_ERROR_INVALID_ARGUMENT);
}

CASE(an_exception_in_a_receivers_callback_stops_the_peer_and_is_rethrown) {
    for (int way = 0; way < 5; way++) {
        std::string stored;
        zmodem::Sink sink = sink_into(stored);
        zmodem::Options options;
        switch (way) {
        case 0: options.observer = thrower; break;
        case 1:
            options.decode_name = [](std::string_view) -> std::string { throw Thrown(); };
            break;
        case 2: sink.open = thrower; break;
        case 3: sink.write = thrower; break;
        case 4: sink.close = thrower; break;
        }
        const auto [sent, received] =
            run(Session::sender(source_of_content()),
                way == 1 ? Session::receiver(".", options) : Session::receiver(sink, options));
        CHECK(sent < 0 && received == THROWN);
    }
}

CASE(an_exception_in_a_senders_callback_stops_the_peer_and_is_rethrown) {
    for (int way = 0; way < 2; way++) {
        std::string stored;
        zmodem::Source source = source_of_content();
        if (way == 0)
            source.next = thrower;
        else
            source.read = thrower;
        const auto [sent, received] =
            run(Session::sender(source), Session::receiver(sink_into(stored)));
        CHECK(sent == THROWN && received == ZMODEM_ERROR_PEER_CANCELLED);
    }
}

CASE(an_exception_in_a_link_or_a_detector_is_rethrown) {
    const auto take_all = [](std::string_view data, uint32_t) {
        return static_cast<int>(data.size());
    };
    const auto silence = [](char *, size_t, uint32_t) { return 0; };
    zmodem::Link reading(thrower, take_all), writing(silence, thrower), timing(silence, take_all);
    timing.now_ms = thrower;
    for (zmodem::Link *link : {&reading, &writing, &timing})
        EQUAL(outcome([&] { zmodem::send(*link, source_of_content()); }), THROWN);

    std::string_view input = "text";
    EQUAL(outcome([&] { zmodem::Detector().feed(input, thrower); }), THROWN);
}

CASE(a_detection_is_handed_to_a_link_and_the_prompt_comes_back) {
    std::string_view input = "$ sz x\r\n**\030B00000000000000\r\n\030\030\030\030\030\b\b$ ";
    std::string shown;
    zmodem::Detector detector;
    EQUAL(detector.feed(input, [&](std::string_view text) { shown += text; }),
          ZMODEM_DETECTION_DOWNLOAD);

    zmodem::Link link([](char *, size_t, uint32_t) { return ZMODEM_ERROR_CLOSED; },
                      [](std::string_view data, uint32_t) { return int(data.size()); });
    link.leftover = detector.header().append(input);
    EQUAL(outcome([&] { zmodem::receive(link, "."); }), ZMODEM_ERROR_PEER_CANCELLED);
    CHECK(shown == "$ sz x\r\n" && link.leftover == "$ ");
}

CASE(an_error_carries_its_message_and_the_systems_number) {
    try {
        Session::sender({"missing\033"});
    } catch (const zmodem::Error &error) {
        CHECK(error.code == ZMODEM_ERROR_FILE && error.os_error == ENOENT);
        CHECK(strstr(error.what(), zmodem::printable("missing\033").c_str()));
        return;
    }
    CHECK(!"it did not throw");
}

CASE(a_lambda_gets_the_trace_and_counts_are_kept) {
    std::string stored, trace;
    zmodem::Counts counts;
    zmodem::Options options;
    options.counts = &counts;
    options.trace = [&](std::string_view line) { trace += line; };
    const auto [sent, received] =
        run(Session::sender(source_of_content(), options), Session::receiver(sink_into(stored)));
    CHECK(sent == ZMODEM_OK && received == ZMODEM_OK && counts.done == 1);
    CHECK(trace.find("zmodem-trace 1\n") == 0 && trace.find(" < 2a2a1842") != trace.npos);
}

CASE(a_link_opens_a_port_and_talks_over_it) {
    int near, far;
    termios modes;
    CHECK(openpty(&near, &far, nullptr, nullptr, nullptr) == 0);
    {
        zmodem::RawMode raw(far);
        CHECK(tcgetattr(far, &modes) == 0 && !(modes.c_lflag & ECHO));
    }
    CHECK(tcgetattr(far, &modes) == 0 && modes.c_lflag & ECHO);

    // The second time, it is no longer locked.
    for (int time = 0; time < 2; time++) {
        zmodem::Link port{zmodem::Port(ttyname(far))}, device(near, near);
        port.write("?", 60000);
        device.read(60000);
        CHECK(device.leftover == "?");
    }
    EQUAL(outcome([] { zmodem::Link absent{zmodem::Port("absent")}; }), ZMODEM_ERROR_LINK);
}

CASE(a_terminal_runs_one_session_after_another_and_rethrows_their_exceptions) {
    std::string screen, stored;
    zmodem::Sink sink = sink_into(stored);
    zmodem::Terminal terminal({
        [&](std::string_view text) { screen += text; },
        [&](int) { terminal.start(zmodem::Session::receiver(sink)); },
        [&](const zmodem::Error *failure) { screen += failure ? "[failed]" : "[done]"; },
    });
    uint64_t now = 0;
    const auto converse = [&](zmodem::Session &far) {
        char bytes[512];
        do {
            terminal.feed(now, {bytes, far.take_output(now, bytes, sizeof bytes)});
            far.feed(now, {bytes, terminal.take_output(now, bytes, sizeof bytes)});
            now++;
        } while (terminal.session());
    };
    zmodem::Session first = zmodem::Session::sender(source_of_content());
    converse(first);
    CHECK(stored == content);

    sink.write = [](uint64_t, std::string_view) { throw Thrown(); };
    zmodem::Session second = zmodem::Session::sender(source_of_content());
    EQUAL(outcome([&] { converse(second); }), THROWN);
    converse(second);
    CHECK(screen == "rz\r[done]rz\r[failed]" && terminal.state() == ZMODEM_TERMINAL_TEXT);
}
