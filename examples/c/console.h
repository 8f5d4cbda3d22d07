/* Standard input and output as a link, for zsend and zrecv. */
#ifndef CONSOLE_H
#define CONSOLE_H

#include <signal.h>
#include <stdio.h>
#include <unistd.h>
#include <zmodem/zmodem.h>

static zmodem_link console;
static zmodem_raw_mode console_modes;

static void console_cancel(int signal_number)
{
    (void)signal_number;
    zmodem_link_cancel(&console);
}

/* Makes the link, which signals cancel, and puts a terminal into raw mode. */
static zmodem_link *console_open(void)
{
    struct sigaction cancel = {.sa_handler = console_cancel};

    zmodem_link_from_fds(&console, STDIN_FILENO, STDOUT_FILENO);
    signal(SIGPIPE, SIG_IGN);
    sigaction(SIGINT, &cancel, NULL);
    sigaction(SIGTERM, &cancel, NULL);
    sigaction(SIGHUP, &cancel, NULL);
    zmodem_raw_mode_enter(&console_modes, STDIN_FILENO, NULL);
    return &console;
}

/* Restores the terminal, reports any failure, and returns the exit status. */
static int console_close(const char *program, const zmodem_error *error)
{
    zmodem_raw_mode_restore(&console_modes);
    if (error->code != ZMODEM_OK)
        fprintf(stderr, "%s: %s\n", program, error->message);
    return error->code != ZMODEM_OK;
}

#endif
