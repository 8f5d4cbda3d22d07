// Receives files from standard input and output into the current directory.
#include <iostream>
#include <zmodem/zmodem.hpp>

int main() {
    zmodem::Options options;
    options.max_bytes = 1 << 30;
    options.observer = [](zmodem_event &event) {
        if (event.outcome == ZMODEM_OUTCOME_DONE)
            std::cerr << "received " << zmodem::printable({event.stored_as, event.stored_as_size}) << '\n';
        return ZMODEM_REPLY_CONTINUE;
    };

    try {
        zmodem::Link link(0, 1);
        zmodem::receive(link, ".", options);
    } catch (const zmodem::Error &error) {
        std::cerr << error.what() << '\n';
        return 1;
    }
}
