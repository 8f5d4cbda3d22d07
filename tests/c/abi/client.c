/* Built against the frozen header, so it never changes: receives one file into "data". C89. */
#include <stdio.h>
#include <zmodem/zmodem.h>

static uint64_t done;

static int open_file(void *file, const zmodem_offer *offer, zmodem_answer *answer)
{
    return file && offer->info->name_size == 4 && !answer->offset ? ZMODEM_ANSWER_ACCEPT : -1;
}

static int write_file(void *file, uint64_t offset, const void *data, size_t size)
{
    return offset == (uint64_t)ftell(file) && fwrite(data, 1, size, file) == size ? ZMODEM_OK : -1;
}

static int on_event(void *user, zmodem_event *event)
{
    if (event->kind == ZMODEM_EVENT_FINISHED && event->outcome == ZMODEM_OUTCOME_DONE)
        *(uint64_t *)user = event->bytes;
    return ZMODEM_REPLY_CONTINUE;
}

int main(void)
{
    static zmodem_options options;
    static zmodem_sink sink;
    zmodem_link link;
    zmodem_error error;

    options.struct_size = sizeof options;
    options.user = &done;
    options.observer = on_event;
    options.max_bytes = 1000000;
    sink.struct_size = sizeof sink;
    sink.user = fopen("data", "wb");
    sink.open = open_file;
    sink.write = write_file;
    zmodem_link_from_fds(&link, 0, 1);
    zmodem_receive(&link, &sink, &options, &error);
    fputs(error.message, stderr);
    return error.code != ZMODEM_OK || done != (uint64_t)ftell(sink.user);
}
