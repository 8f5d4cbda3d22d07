/*
 * serial PORT put FILE...    sends files to the shell on a serial port, which starts rz
 * serial PORT get COMMAND    types a command, such as "sz log", and receives what it sends
 *
 * With TRACE=FILE in the environment, it records the line for `zmodem trace`. It builds on Unix and
 * on Windows.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmodem/zmodem.h>

static void record(void *file, const char *line)
{
    fputs(line, file);
    fflush(file);
}

static int type(zmodem_link *link, const char *text)
{
    return zmodem_link_write(link, text, strlen(text), 5000) == (int)strlen(text);
}

static int fail(const char *reason)
{
    fprintf(stderr, "serial: %s\n", reason);
    return 1;
}

int main(int argc, const char **argv)
{
    const int is_put = argc >= 4 && strcmp(argv[2], "put") == 0;
    const int is_get = argc == 4 && strcmp(argv[2], "get") == 0;
    zmodem_port port = ZMODEM_PORT_INIT;
    zmodem_options options = ZMODEM_OPTIONS_INIT;
    zmodem_counts counts = ZMODEM_COUNTS_INIT;
    zmodem_link link;
    zmodem_error error;

    if (!is_put && !is_get)
        return fail("give a PORT, and then put FILE... or get COMMAND");
    options.counts = &counts;
    if (getenv("TRACE")) {
        options.trace = record;
        if (!(options.user = fopen(getenv("TRACE"), "w")))
            return fail("cannot write the trace");
    }
    port.name = argv[1];
    if (zmodem_link_open_port(&link, &port, &error) != ZMODEM_OK)
        return fail(error.message);

    if (is_put)
        zmodem_send_paths(&link, argv + 3, argc - 3, &options, &error);
    else if (type(&link, argv[3]) && type(&link, "\r"))
        zmodem_receive_directory(&link, ".", &options, &error);
    else
        return fail("cannot type the command");
    zmodem_link_close(&link);

    printf("%lu done, %lu skipped, %lu failed\n", (unsigned long)counts.done,
           (unsigned long)counts.skipped, (unsigned long)counts.failed);
    return error.code == ZMODEM_OK ? 0 : fail(error.message);
}
