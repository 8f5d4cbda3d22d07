/* zsend FILE...: sends files on standard input and output. */
#include "console.h"

int main(int argc, char **argv)
{
    zmodem_error error;

    if (argc < 2) {
        fputs("usage: zsend FILE...\n", stderr);
        return 2;
    }
    zmodem_send_paths(console_open(), (const char *const *)argv + 1, argc - 1, NULL, &error);
    return console_close("zsend", &error);
}
