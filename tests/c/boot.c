/* boot LIMIT DEAF: the boot receiver on standard input and output, storing into the file "received".
   After each write it loses DEAF bytes, as with a slow flash, and does not tell the receiver. */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>
#include <zmodem/zmodem.h>

static int misuse_is_refused(void *buffer)
{
    static zmodem_boot boot;
    const int invalid = ZMODEM_ERROR_INVALID_ARGUMENT;
    uint32_t size;

    return zmodem_boot_feed(&boot, 0, &size) == invalid && zmodem_boot_tick(NULL) == invalid &&
           zmodem_boot_output(&boot) < 0 && zmodem_boot_overrun(&boot) == invalid &&
           zmodem_boot_init(NULL, buffer, 1, 1) == invalid &&
           zmodem_boot_init(&boot, NULL, 1, 1) == invalid &&
           zmodem_boot_init(&boot, buffer, 0, 1) == invalid &&
           zmodem_boot_init(&boot, buffer, 1, 1) == ZMODEM_BOOT_BUSY &&
           zmodem_boot_feed(&boot, 0, NULL) == invalid;
}

int main(int argc, char **argv)
{
    static char buffer[1024];
    struct pollfd input = {.fd = 0, .events = POLLIN};
    FILE *flash = fopen("received", "wb");
    time_t ticked_at = time(NULL);
    int status, reply, deaf = 0;
    zmodem_boot boot;

    if (argc != 3 || !misuse_is_refused(buffer))
        return 200;
    status = zmodem_boot_init(&boot, buffer, sizeof buffer, atoi(argv[1]));
    while (status > 0) {
        unsigned char byte;
        uint32_t size;

        while ((reply = zmodem_boot_output(&boot)) >= 0)
            putchar(reply);
        fflush(stdout);
        if (time(NULL) != ticked_at) {
            ticked_at = time(NULL);
            status = zmodem_boot_tick(&boot);
        } else if (poll(&input, 1, 100) == 1 && read(0, &byte, 1) != 1) {
            input.fd = -1;
        } else if (input.revents && deaf > 0) {
            deaf--;
        } else if (input.revents) {
            status = zmodem_boot_feed(&boot, byte, &size);
            if (status == ZMODEM_BOOT_OFFER)
                fprintf(stderr, "offered %s %u\n", buffer, size);
            if (status == ZMODEM_BOOT_DATA && fwrite(buffer, size, 1, flash) + fflush(flash) != 1)
                zmodem_boot_cancel(&boot);
            deaf = status == ZMODEM_BOOT_DATA ? atoi(argv[2]) : 0;
        }
    }
    return -status;
}
