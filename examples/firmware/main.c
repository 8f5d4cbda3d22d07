/* Receives an image over the UART into flash. With SEND_BACK, it then sends the image back. */
#include <zmodem/zmodem.h>

#include "board.h"

/* Asks the sender to wait after so many bytes, for a flash that is slow. 0 lets it stream. */
#ifndef WINDOW
#define WINDOW 0
#endif

static uint32_t erased_size, image_size;

static int line_read(void *user, void *buffer, size_t room, uint32_t timeout_ms)
{
    uint8_t *bytes = buffer;
    uint32_t began = milliseconds();
    size_t count = 0;

    while (count < room) {
        int byte = uart_get(UART_LINE);
        if (byte >= 0)
            bytes[count++] = byte;
        else if (count > 0 || milliseconds() - began >= timeout_ms)
            break;
    }
    return count;
}

static int line_write(void *user, const void *data, size_t size, uint32_t timeout_ms)
{
    for (size_t at = 0; at < size; at++)
        uart_put(UART_LINE, ((const uint8_t *)data)[at]);
    return size;
}

static int image_open(void *user, const zmodem_offer *offer, zmodem_answer *answer)
{
    erased_size = image_size = 0;
    return ZMODEM_ANSWER_ACCEPT;
}

/* The `max_bytes` option keeps every write within the flash. */
static int image_write(void *user, uint64_t offset, const void *data, size_t size)
{
    for (; erased_size < offset + size; erased_size += FLASH_PAGE)
        flash_erase_page(erased_size);
    flash_program(offset, data, size);
    image_size = offset + size;
    return ZMODEM_OK;
}

/* Flash cannot take back a few bytes, so the image starts again. */
static int image_rewind(void *user, uint64_t *offset)
{
    *offset = erased_size = image_size = 0;
    return ZMODEM_OK;
}

static zmodem_link line = {.struct_size = sizeof line, .read = line_read, .write = line_write};
static const zmodem_options options = {
    .struct_size = sizeof options, .max_bytes = FLASH_SIZE, .window = WINDOW};
static const zmodem_sink sink = {
    .struct_size = sizeof sink, .open = image_open, .write = image_write, .rewind = image_rewind};

#ifdef SEND_BACK
static int image_next(void *user, zmodem_file_info *info)
{
    static int offered;

    info->name = "readback.bin";
    info->size = image_size;
    return offered++ ? ZMODEM_NEXT_END : ZMODEM_NEXT_FILE;
}

static int image_read(void *user, uint64_t offset, void *buffer, size_t room)
{
    size_t count = 0;

    for (; count < room && offset + count < image_size; count++)
        ((uint8_t *)buffer)[count] = flash[offset + count];
    return count;
}

static const zmodem_source source = {
    .struct_size = sizeof source, .next = image_next, .read = image_read};
#endif

int main(void)
{
    int result = zmodem_receive(&line, &sink, &options, NULL);

#ifdef SEND_BACK
    if (result == ZMODEM_OK)
        result = zmodem_send(&line, &source, &options, NULL);
#endif
    report(result, image_size, __builtin_frame_address(0));
    return 0;
}
