/* zrecv [DIR]: receives files on standard input and output. */
#include "console.h"

int main(int argc, char **argv)
{
    zmodem_error error;

    if (argc > 2) {
        fputs("usage: zrecv [DIR]\n", stderr);
        return 2;
    }
    zmodem_receive_directory(console_open(), argc == 2 ? argv[1] : ".", NULL, &error);
    return console_close("zrecv", &error);
}
