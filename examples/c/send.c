/* Sends the files named on the command line over standard input and output. */
#include <stdio.h>
#include <zmodem/zmodem.h>

static int on_event(void *user, zmodem_event *event)
{
    if (event->kind == ZMODEM_EVENT_PROGRESS)
        fprintf(user, "\r%llu bytes", (unsigned long long)event->progress->confirmed);
    return ZMODEM_REPLY_CONTINUE;
}

int main(int argc, const char **argv)
{
    zmodem_options options = {.struct_size = sizeof options, .observer = on_event, .user = stderr};
    zmodem_link link;
    zmodem_error error;

    zmodem_link_from_fds(&link, 0, 1);
    if (zmodem_send_paths(&link, argv + 1, argc - 1, &options, &error) != ZMODEM_OK) {
        fprintf(stderr, "\n%s\n", error.message);
        return 1;
    }
    return 0;
}
