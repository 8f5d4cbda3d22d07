/* A boot loader's part: receives an image over the UART into flash, with the boot receiver. */
#include <zmodem/zmodem.h>

#include "board.h"

static uint32_t erased_size, image_size;

static void erase_up_to(uint32_t size)
{
    for (; erased_size < size; erased_size += FLASH_PAGE)
        flash_erase_page(erased_size);
}

/* Not inlined, so that its memory counts as stack below main. */
__attribute__((noinline)) static int receive_image(void)
{
    zmodem_boot boot;
    uint8_t buffer[1024];
    uint32_t size, ticked_at = milliseconds();
    int status = zmodem_boot_init(&boot, buffer, sizeof buffer, FLASH_SIZE);
    int may_have_output = 1;

    while (status > 0) {
        int byte;

        /* Never waits for the transmitter, so that the receiver is always being read. */
        if (may_have_output && uart_has_room(UART_LINE)) {
            byte = zmodem_boot_output(&boot);
            may_have_output = byte >= 0;
            if (may_have_output)
                uart_put(UART_LINE, byte);
        }
        if (uart_overran(UART_LINE)) {
            status = zmodem_boot_overrun(&boot);
        } else if (milliseconds() - ticked_at >= 1000) {
            ticked_at = milliseconds();
            status = zmodem_boot_tick(&boot);
        } else if ((byte = uart_get(UART_LINE)) >= 0) {
            status = zmodem_boot_feed(&boot, byte, &size);
        } else {
            continue;
        }
        may_have_output = 1;

        if (status == ZMODEM_BOOT_OFFER)
            erase_up_to(size);
        if (status == ZMODEM_BOOT_DATA) {
            /* The offer may have had no size. */
            erase_up_to(image_size + size);
            flash_program(image_size, buffer, size);
            image_size += size;
        }
    }
    return status;
}

int main(void)
{
    int result = receive_image();

    /* A boot loader would now mark the image as bootable, if the result is ZMODEM_OK. */
    report(result, image_size, __builtin_frame_address(0));
    return 0;
}
