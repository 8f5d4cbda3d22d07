// A thin C++17 wrapper of <zmodem/zmodem.h>, whose comments describe each call and callback.
// SPDX-License-Identifier: MIT OR Apache-2.0
//
// A failure throws zmodem::Error. An exception in a callback never crosses into C: the session is
// cancelled, and the exception is rethrown from the call that ran the callback.
#ifndef ZMODEM_ZMODEM_HPP
#define ZMODEM_ZMODEM_HPP

#include <zmodem/zmodem.h>

#include <exception>
#include <functional>
#include <initializer_list>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace zmodem {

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

/// A peer's bytes as text that is safe to show.
inline std::string printable(std::string_view text) {
    std::string shown(4 * text.size() + 1, '\0');
    shown.resize(static_cast<size_t>(
        zmodem_printable(text.data(), text.size(), shown.data(), shown.size())));
    return shown;
}

/// The C options, with lambdas in place of their two callbacks.
struct Options : zmodem_options {
    Options() : zmodem_options{} { struct_size = sizeof(zmodem_options); }

    std::function<int(zmodem_event &)> observer;
    std::function<std::string(std::string_view name)> decode_name;
};

/// A `zmodem_source`. `next` and `read` are required.
struct Source {
    std::function<int(zmodem_file_info &)> next;
    std::function<int(uint64_t offset, char *buffer, size_t room)> read;
    std::function<void()> close;
    bool sequential = false;
    uint32_t reach = 0;
};

/// A `zmodem_sink`. `open` and `write` are required. A callback fails by throwing.
struct Sink {
    std::function<int(const zmodem_offer &, zmodem_answer &)> open;
    std::function<int(zmodem_answer &)> compared;
    std::function<void(uint64_t offset, std::string_view data)> write;
    std::function<void()> flush;
    std::function<void(uint64_t &offset)> rewind;
    std::function<void(bool whole)> close;
    std::function<uint64_t()> free_space;
};

namespace detail {

/// Holds the first exception of a call's callbacks.
class Trap {
public:
    template <class Result, class Body> Result guard(Result failure, Body &&body) noexcept {
        try {
            return body();
        } catch (...) {
            if (!caught_)
                caught_ = std::current_exception();
            return failure;
        }
    }

    template <class Body> int guard(Body &&body) noexcept {
        return guard(ZMODEM_ERROR_CANCELLED, [&] { return body(), ZMODEM_OK; });
    }

    bool sprung() const { return caught_ != nullptr; }

    /// Throws what was caught, or else the error that `code` stands for.
    int check(int code, const zmodem_error *error = nullptr) {
        if (caught_)
            std::rethrow_exception(std::exchange(caught_, nullptr));
        if (code < 0)
            throw error ? Error(*error) : Error(code);
        return code;
    }

private:
    std::exception_ptr caught_;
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

    Link(int input, int output) { trap_.check(zmodem_link_from_fds(&link_, input, output)); }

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

    void cancel() noexcept { zmodem_link_cancel(&link_); }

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

    /// `ZMODEM_RUNNING` or `ZMODEM_OK`. It throws if the session failed.
    int result() { return call(zmodem_session_result); }

    std::string_view leftover() {
        const void *data = nullptr;
        size_t size = 0;
        check(zmodem_session_leftover(get(), &data, &size));
        return detail::view(data, size);
    }

    void run(Link &link) {
        const std::string pending = std::exchange(link.leftover, {});
        zmodem_error error;
        const int code = zmodem_session_run(get(), link.prepare(pending), &error);
        // Both traps must be emptied, whichever throws.
        detail::Trap links_trap = std::exchange(link.trap_, {});
        check(ZMODEM_OK);
        links_trap.check(ZMODEM_OK);
        check(code, &error);
    }

    void cancel() noexcept { zmodem_session_cancel(get()); }
    void skip() { check(zmodem_session_skip(get())); }
    void reply(int answer, int status = 0) { check(zmodem_session_reply(get(), answer, status)); }
    void disconnect(int cause) { check(zmodem_session_disconnect(get(), cause)); }
    void add_path(const std::string &path) { call(zmodem_session_add_path, path.c_str()); }
    void expect_more(bool more) { check(zmodem_session_expect_more(get(), more)); }
    void leave() { check(zmodem_session_leave(get())); }
    void follow(Session &ended) { check(zmodem_session_follow(get(), ended.get())); }

    void send_command(std::string_view command, bool wait = true) {
        check(zmodem_session_send_command(get(), command.data(), command.size(), wait));
    }

    void send_message(std::string_view message) {
        check(zmodem_session_send_message(get(), message.data(), message.size()));
    }

private:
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
            return self(user).trap.guard([&] { body(self(user)); });
        }

        void adopt(Options given) {
            options = std::move(given);
            zmodem_options &table = options;
            table.user = this;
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
                        state.sink.write(offset, detail::view(data, size));
                    });
                };
            if (sink.flush)
                table.flush = [](void *user) {
                    return self(user).trap.guard(self(user).sink.flush);
                };
            if (sink.rewind)
                table.rewind = [](void *user, uint64_t *offset) {
                    return act(user, [&](State &state) { state.sink.rewind(*offset); });
                };
            if (sink.close)
                table.close = [](void *user, int whole) {
                    return act(user, [&](State &state) { state.sink.close(whole != 0); });
                };
            if (sink.free_space)
                table.free_space = [](void *user) {
                    return self(user).trap.guard(ZMODEM_UNKNOWN, self(user).sink.free_space);
                };
            return table;
        }
    };

    explicit Session(Options options) : state_(new State) { state_->adopt(std::move(options)); }

    template <class Make, class... Arguments>
    Session make(Make function, Arguments... arguments) && {
        zmodem_error error;
        check(function(&state_->handle, arguments..., &state_->options, &error), &error);
        return std::move(*this);
    }

    template <class Call, class... Arguments> int call(Call function, Arguments... arguments) {
        zmodem_error error;
        return check(function(get(), arguments..., &error), &error);
    }

    int check(int code, const zmodem_error *error = nullptr) {
        return state_ ? state_->trap.check(code, error) : detail::Trap().check(code, error);
    }

    zmodem_session *get() const noexcept { return state_ ? state_->handle : nullptr; }

    std::unique_ptr<State> state_;
};

/// Sends files, and returns when every one is done or skipped.
inline void send(Link &link, const std::vector<std::string> &paths, Options options = {}) {
    Session::sender(paths, std::move(options)).run(link);
}

inline void send(Link &link, Source source, Options options = {}) {
    Session::sender(std::move(source), std::move(options)).run(link);
}

/// Receives files, and returns when every one is done or skipped.
inline void receive(Link &link, const std::string &directory, Options options = {}) {
    Session::receiver(directory, std::move(options)).run(link);
}

inline void receive(Link &link, Sink sink, Options options = {}) {
    Session::receiver(std::move(sink), std::move(options)).run(link);
}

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

} // namespace zmodem

#endif
