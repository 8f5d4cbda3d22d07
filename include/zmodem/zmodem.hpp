// A thin C++17 wrapper of <zmodem/zmodem.h>, whose comments describe each call and callback.
// SPDX-License-Identifier: MIT OR Apache-2.0
//
// A failure throws zmodem::Error. An exception in a callback never crosses into C: the session is
// cancelled, and the exception is rethrown from the call that ran the callback.
//
// Without exceptions (-fno-exceptions), a call that would throw returns its failure: see `Status`.
#ifndef ZMODEM_ZMODEM_HPP
#define ZMODEM_ZMODEM_HPP

#include <zmodem/zmodem.h>

#include <cstdio>
#include <cstdlib>
#include <exception>
#include <functional>
#include <initializer_list>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#if defined(__cpp_exceptions) || defined(_CPPUNWIND)
#define ZMODEM_EXCEPTIONS 1
#else
#define ZMODEM_EXCEPTIONS 0
#endif

namespace zmodem {
#if !ZMODEM_EXCEPTIONS
// Other names for the linker, so that one program can have files of both kinds.
inline namespace no_exceptions {
#endif

/// A failure. `what()` is one line that is safe to show.
struct Error : std::runtime_error {
    explicit Error(int result) : runtime_error(zmodem_error_text(result)), code(result) {}
    explicit Error(const zmodem_error &error)
        : runtime_error(error.message), code(error.code), os_error(error.os_error),
          offset(error.offset) {}

    int code;
    int os_error = 0;
    uint64_t offset = ZMODEM_UNKNOWN;
};

#if ZMODEM_EXCEPTIONS

/// What a call with no other result returns: nothing, since a failure throws.
using Status = void;

/// A callback with no other result. It fails by throwing.
template <class... Arguments> using Action = std::function<void(Arguments...)>;

#else

/// What a call with no other result returns. A failure that nobody looks at ends the program, as
/// an uncaught exception would, so it cannot pass for success.
class Status {
public:
    Status() = default;
    Status(Error error) : error_(std::move(error)) {}
    Status(Status &&other) noexcept : error_(std::exchange(other.error_, {})), seen_(other.seen_) {}

    ~Status() {
        if (error_ && !seen_) {
            std::fprintf(stderr, "zmodem: unchecked failure: %s\n", error_->what());
            std::abort();
        }
    }

    bool ok() const { return !error(); }

    /// The failure, or nullptr.
    const Error *error() const {
        seen_ = true;
        return error_ ? &*error_ : nullptr;
    }

private:
    std::optional<Error> error_;
    mutable bool seen_ = false;
};

/// A callback with no other result. One that can fail returns `ZMODEM_OK` or a `ZMODEM_ERROR_*`.
template <class... Arguments> struct Action : std::function<int(Arguments...)> {
    Action() = default;

    template <class Body, class Result = std::invoke_result_t<Body &, Arguments...>>
    Action(Body body)
        : std::function<int(Arguments...)>([body](Arguments... arguments) mutable {
              static_assert(std::is_void_v<Result> || std::is_same_v<Result, int>);
              if constexpr (std::is_void_v<Result>)
                  return body(arguments...), ZMODEM_OK;
              else
                  return body(arguments...);
          }) {}
};

#endif

/// A peer's bytes as text that is safe to show.
inline std::string printable(std::string_view text) {
    std::string shown(4 * text.size() + 1, '\0');
    shown.resize(static_cast<size_t>(
        zmodem_printable(text.data(), text.size(), shown.data(), shown.size())));
    return shown;
}

/// The C options, with lambdas in place of their callbacks.
struct Options : zmodem_options {
    Options() : zmodem_options{} { struct_size = sizeof(zmodem_options); }

    std::function<int(zmodem_event &)> observer;
    std::function<std::string(std::string_view name)> decode_name;
    std::function<void(std::string_view line)> trace;
};

/// A `zmodem_counts`, for `Options::counts`.
struct Counts : zmodem_counts {
    Counts() : zmodem_counts{} { struct_size = sizeof(zmodem_counts); }
};

/// A `zmodem_port`. The name must last until the link is made.
struct Port : zmodem_port {
    explicit Port(const char *path) : zmodem_port{} {
        struct_size = sizeof(zmodem_port);
        name = path;
    }
};

/// A `zmodem_source`. `next` and `read` are required.
struct Source {
    std::function<int(zmodem_file_info &)> next;
    std::function<int(uint64_t offset, char *buffer, size_t room)> read;
    std::function<void()> close;
    bool sequential = false;
    uint32_t reach = 0;
};

/// A `zmodem_sink`. `open` and `write` are required.
struct Sink {
    std::function<int(const zmodem_offer &, zmodem_answer &)> open;
    std::function<int(zmodem_answer &)> compared;
    Action<uint64_t /* offset */, std::string_view /* data */> write;
    Action<> flush;
    Action<uint64_t & /* offset */> rewind;
    Action<bool /* whole */> close;
    std::function<uint64_t()> free_space;
    std::function<std::optional<uint32_t>(uint64_t length)> prefix_crc = {};
    std::function<uint64_t()> kept = {};
};

namespace detail {

/// Holds the first failure of a call: an exception of its callbacks, or one that a constructor
/// without exceptions could not report.
class Trap {
public:
    template <class Result, class Body>
    Result guard([[maybe_unused]] Result failure, Body &&body) noexcept {
#if ZMODEM_EXCEPTIONS
        try {
            return body();
        } catch (...) {
            if (!caught_)
                caught_ = std::current_exception();
            return failure;
        }
#else
        return body();
#endif
    }

    /// Runs an `Action`, or anything else that returns nothing.
    template <class Body> int guard(Body &&body) noexcept {
        return guard(ZMODEM_ERROR_CANCELLED, [&] {
            if constexpr (std::is_void_v<decltype(body())>)
                return body(), ZMODEM_OK;
            else
                return body();
        });
    }

    bool sprung() const { return static_cast<bool>(caught_); }

#if ZMODEM_EXCEPTIONS
    /// Throws what was caught, or else the error that `code` stands for.
    int check(int code, const zmodem_error *error = nullptr) {
        if (caught_)
            std::rethrow_exception(std::exchange(caught_, nullptr));
        if (code < 0)
            throw error ? Error(*error) : Error(code);
        return code;
    }

    /// The same, for a call that returns a `Status`.
    Status status(int code, const zmodem_error *error = nullptr) { check(code, error); }

    /// The same, for a constructor.
    void construct(int code, const zmodem_error *error = nullptr) { check(code, error); }

private:
    std::exception_ptr caught_;
#else
    int check(int code, const zmodem_error * = nullptr) { return caught_ ? caught_->code : code; }

    Status status(int code, const zmodem_error *error = nullptr) {
        if (caught_)
            return *caught_;
        return code >= 0 ? Status() : error ? Error(*error) : Error(code);
    }

    /// Every later call on the object gives this failure.
    void construct(int code, const zmodem_error *error = nullptr) {
        if (code < 0)
            caught_ = error ? Error(*error) : Error(code);
    }

private:
    std::optional<Error> caught_;
#endif
};

inline std::string_view view(const void *data, size_t size) {
    return {static_cast<const char *>(data), size};
}

} // namespace detail

/// A `zmodem_link`. It cannot move, so that another thread or a signal handler can cancel it.
class Link {
public:
    using Read = std::function<int(char *buffer, size_t room, uint32_t timeout_ms)>;
    using Write = std::function<int(std::string_view data, uint32_t timeout_ms)>;

    Link(int input, int output) { trap_.construct(zmodem_link_from_fds(&link_, input, output)); }

    /// Opens a serial port, which is closed with the link.
    explicit Link(const zmodem_port &port) {
        zmodem_error error;
        trap_.construct(zmodem_link_open_port(&link_, &port, &error), &error);
    }

    Link(Read read, Write write) : read_(std::move(read)), write_(std::move(write)) {
        link_.struct_size = sizeof link_;
        link_.read = [](void *user, void *buffer, size_t room, uint32_t timeout_ms) {
            return self(user).transfer(self(user).read_, static_cast<char *>(buffer), room,
                                       timeout_ms);
        };
        link_.write = [](void *user, const void *data, size_t size, uint32_t timeout_ms) {
            return self(user).transfer(self(user).write_, detail::view(data, size), timeout_ms);
        };
    }

    Link(const Link &) = delete;
    Link &operator=(const Link &) = delete;

    ~Link() { zmodem_link_close(&link_); }

    void cancel() noexcept { zmodem_link_cancel(&link_); }

    /// Between transfers: appends what arrives first within the time to `leftover`.
    Status read(uint32_t timeout_ms) {
        char buffer[4096];
        link_.user = this;
        const int count = zmodem_link_read(&link_, buffer, sizeof buffer, timeout_ms);
        leftover.append(buffer, static_cast<size_t>(count > 0 ? count : 0));
        return trap_.status(count);
    }

    /// Between transfers: writes all of `data` within the time, or fails.
    Status write(std::string_view data, uint32_t timeout_ms) {
        link_.user = this;
        const int count = zmodem_link_write(&link_, data.data(), data.size(), timeout_ms);
        const bool is_cut = count >= 0 && static_cast<size_t>(count) < data.size();
        return trap_.status(is_cut ? ZMODEM_ERROR_TIMED_OUT : count);
    }

    /// Bytes that were read and not used. A transfer starts with them, such as a detector's header,
    /// and leaves here what followed its end, such as a prompt.
    std::string leftover;
    std::function<uint64_t()> now_ms;
    std::function<void()> send_break;

private:
    friend class Session;

    static Link &self(void *user) { return *static_cast<Link *>(user); }

    template <class Callback, class... Arguments>
    int transfer(const Callback &callback, Arguments... arguments) noexcept {
        if (trap_.sprung())
            return ZMODEM_ERROR_LINK;
        return trap_.guard(ZMODEM_ERROR_LINK, [&] { return callback(arguments...); });
    }

    zmodem_link *prepare(const std::string &pending) {
        link_.user = this;
        link_.pending = pending.data();
        link_.pending_size = pending.size();
        link_.leftover = [](void *user, const void *data, size_t size) {
            self(user).trap_.guard([&] { self(user).leftover += detail::view(data, size); });
        };
        link_.now_ms = !now_ms ? nullptr : +[](void *user) {
            return self(user).trap_.guard(uint64_t{0}, self(user).now_ms);
        };
        link_.send_break = !send_break ? nullptr : +[](void *user) {
            self(user).trap_.guard(self(user).send_break);
        };
        return &link_;
    }

    zmodem_link link_{};
    Read read_;
    Write write_;
    detail::Trap trap_;
};

/// A `zmodem_session`, freed with the object.
class Session {
public:
    static Session sender(const std::vector<std::string> &paths, Options options = {}) {
        std::vector<const char *> list;
        for (const std::string &path : paths)
            list.push_back(path.c_str());
        return Session(std::move(options)).make(zmodem_sender_new_paths, list.data(), list.size());
    }

    static Session sender(std::initializer_list<std::string> paths, Options options = {}) {
        return sender(std::vector<std::string>(paths), std::move(options));
    }

    static Session sender(Source source, Options options = {}) {
        Session session(std::move(options));
        const zmodem_source table = session.state_->adopt(std::move(source));
        return std::move(session).make(zmodem_sender_new, &table);
    }

    static Session receiver(const std::string &directory, Options options = {}) {
        return Session(std::move(options)).make(zmodem_receiver_new_directory, directory.c_str());
    }

    static Session receiver(Sink sink, Options options = {}) {
        Session session(std::move(options));
        const zmodem_sink table = session.state_->adopt(std::move(sink));
        return std::move(session).make(zmodem_receiver_new, &table);
    }

    static Session zterm(int role, Options options = {}) {
        return Session(std::move(options)).make(zmodem_zterm_new, role);
    }

    /// Returns how much of `input` was used.
    size_t feed(uint64_t now_ms, std::string_view input) {
        size_t used = 0;
        check(zmodem_session_feed(get(), now_ms, input.data(), input.size(), &used));
        return used;
    }

    /// Returns how much of `output` was filled.
    size_t take_output(uint64_t now_ms, void *output, size_t room) {
        size_t size = 0;
        check(zmodem_session_take_output(get(), now_ms, output, room, &size));
        return size;
    }

    int take_signal() { return check(zmodem_session_take_signal(get())); }

    std::optional<uint64_t> deadline() {
        uint64_t due = 0;
        check(zmodem_session_deadline(get(), &due));
        return due == ZMODEM_UNKNOWN ? std::nullopt : std::optional(due);
    }

    /// `ZMODEM_RUNNING` or `ZMODEM_OK`. It throws if the session failed; without exceptions, it
    /// returns the code.
    int result() {
        zmodem_error error;
        return check(zmodem_session_result(get(), &error), &error);
    }

    /// The session's failure, if it has one so far.
    Status status() { return call(zmodem_session_result); }

    std::string_view leftover() {
        const void *data = nullptr;
        size_t size = 0;
        check(zmodem_session_leftover(get(), &data, &size));
        return detail::view(data, size);
    }

    Status run(Link &link) {
        if (link.trap_.sprung())
            return link.trap_.status(ZMODEM_OK);
        const std::string pending = std::exchange(link.leftover, {});
        zmodem_error error;
        const int code = zmodem_session_run(get(), link.prepare(pending), &error);
        // Both traps must be emptied, whichever throws.
        detail::Trap links_trap = std::exchange(link.trap_, {});
        check(ZMODEM_OK);
        links_trap.check(ZMODEM_OK);
        return status(code, &error);
    }

    void cancel() noexcept { zmodem_session_cancel(get()); }
    Status skip() { return status(zmodem_session_skip(get())); }
    Status disconnect(int cause) { return status(zmodem_session_disconnect(get(), cause)); }
    Status add_path(const std::string &path) { return call(zmodem_session_add_path, path.c_str()); }
    Status expect_more(bool more) { return status(zmodem_session_expect_more(get(), more)); }
    Status leave() { return status(zmodem_session_leave(get())); }
    Status follow(Session &ended) { return status(zmodem_session_follow(get(), ended.get())); }

    Status reply(int answer, int exit_status = 0) {
        return status(zmodem_session_reply(get(), answer, exit_status));
    }

    Status send_command(std::string_view command, bool wait = true) {
        return status(zmodem_session_send_command(get(), command.data(), command.size(), wait));
    }

    Status send_message(std::string_view message) {
        return status(zmodem_session_send_message(get(), message.data(), message.size()));
    }

private:
    friend class Terminal;

    /// What the callbacks reach. It stays put when the session moves.
    struct State {
        Options options;
        Source source;
        Sink sink;
        detail::Trap trap;
        zmodem_session *handle = nullptr;

        ~State() { zmodem_session_free(handle); }

        static State &self(void *user) { return *static_cast<State *>(user); }

        template <class Body> static int answer(void *user, Body &&body) noexcept {
            return self(user).trap.guard(ZMODEM_ERROR_CANCELLED, [&] { return body(self(user)); });
        }

        template <class Body> static int act(void *user, Body &&body) noexcept {
            return self(user).trap.guard([&] { return body(self(user)); });
        }

        void adopt(Options given) {
            options = std::move(given);
            zmodem_options &table = options;
            table.user = this;
            table.never_skips |= !options.observer;
            table.observer = [](void *user, zmodem_event *event) {
                const int reply = answer(user, [&](State &state) {
                    return state.options.observer ? state.options.observer(*event) : 0;
                });
                return self(user).trap.sprung() ? ZMODEM_REPLY_CANCEL : reply;
            };
            if (options.decode_name)
                table.decode_name = [](void *user, const char *name, size_t size, char *utf8,
                                       size_t room) {
                    return answer(user, [&](State &state) {
                        return static_cast<int>(
                            state.options.decode_name({name, size}).copy(utf8, room));
                    });
                };
            if (options.trace)
                table.trace = [](void *user, const char *line) {
                    act(user, [&](State &state) { state.options.trace(line); });
                };
        }

        zmodem_source adopt(Source given) {
            source = std::move(given);
            zmodem_source table{};
            table.struct_size = sizeof table;
            table.user = this;
            table.sequential = source.sequential;
            table.reach = source.reach;
            if (source.next)
                table.next = [](void *user, zmodem_file_info *info) {
                    return answer(user, [&](State &state) { return state.source.next(*info); });
                };
            if (source.read)
                table.read = [](void *user, uint64_t offset, void *buffer, size_t room) {
                    return answer(user, [&](State &state) {
                        return state.source.read(offset, static_cast<char *>(buffer), room);
                    });
                };
            if (source.close)
                table.close = [](void *user) { self(user).trap.guard(self(user).source.close); };
            return table;
        }

        zmodem_sink adopt(Sink given) {
            sink = std::move(given);
            zmodem_sink table{};
            table.struct_size = sizeof table;
            table.user = this;
            if (sink.open)
                table.open = [](void *user, const zmodem_offer *offer, zmodem_answer *details) {
                    return answer(user,
                                  [&](State &state) { return state.sink.open(*offer, *details); });
                };
            if (sink.compared)
                table.compared = [](void *user, zmodem_answer *details) {
                    return answer(user,
                                  [&](State &state) { return state.sink.compared(*details); });
                };
            if (sink.write)
                table.write = [](void *user, uint64_t offset, const void *data, size_t size) {
                    return act(user, [&](State &state) {
                        return state.sink.write(offset, detail::view(data, size));
                    });
                };
            if (sink.flush)
                table.flush = [](void *user) {
                    return self(user).trap.guard(self(user).sink.flush);
                };
            if (sink.rewind)
                table.rewind = [](void *user, uint64_t *offset) {
                    return act(user, [&](State &state) { return state.sink.rewind(*offset); });
                };
            if (sink.close)
                table.close = [](void *user, int whole) {
                    return act(user, [&](State &state) { return state.sink.close(whole != 0); });
                };
            if (sink.free_space)
                table.free_space = [](void *user) {
                    return self(user).trap.guard(ZMODEM_UNKNOWN, self(user).sink.free_space);
                };
            if (sink.prefix_crc)
                table.prefix_crc = [](void *user, uint64_t length, uint32_t *crc) {
                    return answer(user, [&](State &state) {
                        const std::optional<uint32_t> known = state.sink.prefix_crc(length);
                        *crc = known.value_or(0);
                        return known ? ZMODEM_OK : ZMODEM_ERROR_FILE;
                    });
                };
            if (sink.kept)
                table.kept = [](void *user) {
                    return self(user).trap.guard(ZMODEM_UNKNOWN, self(user).sink.kept);
                };
            return table;
        }
    };

    explicit Session(Options options) : state_(new State) { state_->adopt(std::move(options)); }

    template <class Make, class... Arguments>
    Session make(Make function, Arguments... arguments) && {
        zmodem_error error;
        const int code = function(&state_->handle, arguments..., &state_->options, &error);
        state_->trap.construct(code, &error);
        return std::move(*this);
    }

    template <class Call, class... Arguments> Status call(Call function, Arguments... arguments) {
        zmodem_error error;
        return status(function(get(), arguments..., &error), &error);
    }

    Status status(int code, const zmodem_error *error = nullptr) {
        return state_ ? state_->trap.status(code, error) : detail::Trap().status(code, error);
    }

    int check(int code, const zmodem_error *error = nullptr) {
        return state_ ? state_->trap.check(code, error) : detail::Trap().check(code, error);
    }

    zmodem_session *get() const noexcept { return state_ ? state_->handle : nullptr; }

    std::unique_ptr<State> state_;
};

/// Sends files, and returns when every one is done or skipped.
inline Status send(Link &link, const std::vector<std::string> &paths, Options options = {}) {
    return Session::sender(paths, std::move(options)).run(link);
}

inline Status send(Link &link, Source source, Options options = {}) {
    return Session::sender(std::move(source), std::move(options)).run(link);
}

/// Receives files, and returns when every one is done or skipped.
inline Status receive(Link &link, const std::string &directory, Options options = {}) {
    return Session::receiver(directory, std::move(options)).run(link);
}

inline Status receive(Link &link, Sink sink, Options options = {}) {
    return Session::receiver(std::move(sink), std::move(options)).run(link);
}

/// A `zmodem_raw_mode`: the terminal is raw while the object lives.
class RawMode {
public:
    explicit RawMode(int descriptor) {
        zmodem_error error;
        trap_.construct(zmodem_raw_mode_enter(&mode_, descriptor, &error), &error);
    }

    RawMode(const RawMode &) = delete;
    RawMode &operator=(const RawMode &) = delete;
    ~RawMode() { zmodem_raw_mode_restore(&mode_); }

    /// The constructor's failure, where it could not throw.
    Status status() { return trap_.status(ZMODEM_OK); }

private:
    zmodem_raw_mode mode_{};
    detail::Trap trap_;
};

/// A `zmodem_detector`.
class Detector {
public:
    Detector() { zmodem_detector_init(&detector_); }

    /// Passes text to `show`, removes what it used from `input`, and returns a
    /// `ZMODEM_DETECTION_*`.
    int feed(std::string_view &input, std::function<void(std::string_view)> show) {
        struct Call {
            std::function<void(std::string_view)> show;
            detail::Trap trap;
        } call{std::move(show), {}};
        const auto pass = [](void *user, const void *text, size_t size) {
            Call &running = *static_cast<Call *>(user);
            running.trap.guard([&] { running.show(detail::view(text, size)); });
        };
        size_t used = 0;
        const int found =
            zmodem_detector_feed(&detector_, input.data(), input.size(), &used, pass, &call);
        input.remove_prefix(used);
        return call.trap.check(found);
    }

    std::string header() { return held(zmodem_detector_header); }
    std::string dismiss() { return held(zmodem_detector_dismiss); }

private:
    std::string held(int (*function)(zmodem_detector *, const void **, size_t *)) {
        const void *data = nullptr;
        size_t size = 0;
        detail::Trap().check(function(&detector_, &data, &size));
        return std::string(detail::view(data, size));
    }

    zmodem_detector detector_;
};

/// A `zmodem_screen`. `show` is required.
struct Screen {
    std::function<void(std::string_view text)> show;
    std::function<void(int question)> ask = {};
    /// `failure` is nullptr if every file is done or skipped.
    std::function<void(const Error *failure)> ended = {};
};

/// A `zmodem_terminal`, freed with the object.
class Terminal {
public:
    explicit Terminal(Screen screen) : screen_(std::move(screen)) {
        zmodem_screen table{};
        table.struct_size = sizeof table;
        table.user = this;
        if (screen_.show)
            table.show = [](void *user, const void *text, size_t size) {
                self(user).trap_.guard([&] { self(user).screen_.show(detail::view(text, size)); });
            };
        if (screen_.ask)
            table.ask = [](void *user, int question) {
                self(user).trap_.guard([&] { self(user).screen_.ask(question); });
            };
        table.ended = [](void *user, const zmodem_error *result) {
            self(user).trap_.guard([&] { self(user).end(*result); });
        };
        trap_.construct(zmodem_terminal_new(&handle_, &table));
    }

    Terminal(const Terminal &) = delete;
    Terminal &operator=(const Terminal &) = delete;

    ~Terminal() {
        zmodem_terminal_free(handle_);
        forget_session();
    }

    /// A `ZMODEM_TERMINAL_*`.
    int state() { return check(zmodem_terminal_state(handle_)); }

    Status feed(uint64_t now_ms, std::string_view input) {
        return status(zmodem_terminal_feed(handle_, now_ms, input.data(), input.size()));
    }

    /// Returns how much of `output` was filled.
    size_t take_output(uint64_t now_ms, void *output, size_t room) {
        size_t size = 0;
        check(zmodem_terminal_take_output(handle_, now_ms, output, room, &size));
        return size;
    }

    int take_signal() { return check(zmodem_terminal_take_signal(handle_)); }

    std::optional<uint64_t> deadline() {
        uint64_t due = ZMODEM_UNKNOWN;
        check(zmodem_terminal_deadline(handle_, &due));
        return due == ZMODEM_UNKNOWN ? std::nullopt : std::optional(due);
    }

    /// Answers the question with a new `Session::receiver` or `Session::sender`.
    Status start(Session session) {
        zmodem_error error;
        const int code = zmodem_terminal_start(handle_, session.get(), &error);
        if (code != ZMODEM_OK)
            return session.status(code, &error);
        // An exception of the last session's callbacks may not have been rethrown yet.
        std::optional<Session> last = std::exchange(session_, std::move(session));
        return last ? last->status(ZMODEM_OK) : Status();
    }

    /// The running session, to reply, skip or add paths; or nullptr.
    Session *session() { return session_ && session_->get() ? &*session_ : nullptr; }

    Status dismiss() { return status(zmodem_terminal_dismiss(handle_)); }
    Status cancel() { return status(zmodem_terminal_cancel(handle_)); }
    Status disconnect(int cause) { return status(zmodem_terminal_disconnect(handle_, cause)); }

private:
    static Terminal &self(void *user) { return *static_cast<Terminal *>(user); }

    /// The C terminal frees its session. The callbacks stay, since it may still call them.
    void forget_session() {
        if (session_)
            session_->state_->handle = nullptr;
    }

    void end(const zmodem_error &result) {
        forget_session();
        const Error failure(result);
        if (screen_.ended)
            screen_.ended(result.code == ZMODEM_OK ? nullptr : &failure);
    }

    int check(int code) {
        if (session_)
            session_->check(ZMODEM_OK);
        return trap_.check(code);
    }

    Status status(int code) { return trap_.status(check(code)); }

    Screen screen_;
    detail::Trap trap_;
    std::optional<Session> session_;
    zmodem_terminal *handle_ = nullptr;
};

#if !ZMODEM_EXCEPTIONS
} // namespace no_exceptions
#endif
} // namespace zmodem

#endif
