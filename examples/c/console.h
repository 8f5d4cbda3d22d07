/* Standard input and output as a link, for zsend and zrecv. */
#ifndef CONSOLE_H
#define CONSOLE_H

#include <signal.h>
#include <stdio.h>
#include <termios.h>
#include <unistd.h>
#include <zmodem/zmodem.h>

static zmodem_link console;
static struct termios console_modes;
static int console_is_terminal;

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

    console_is_terminal = tcgetattr(STDIN_FILENO, &console_modes) == 0;
    if (console_is_terminal) {
        struct termios raw = console_modes;
        cfmakeraw(&raw);
        tcsetattr(STDIN_FILENO, TCSADRAIN, &raw);
    }
    return &console;
}

/* Restores the terminal, reports any failure, and returns the exit status. */
static int console_close(const char *program, const zmodem_error *error)
{
    if (console_is_terminal)
        tcsetattr(STDIN_FILENO, TCSADRAIN, &console_modes);
    if (error->code != ZMODEM_OK)
        fprintf(stderr, "%s: %s\n", program, error->message);
    return error->code != ZMODEM_OK;
}

#endif
