/* The little of a Stellaris LM3S6965 (Cortex-M3) that the example needs. */
#ifndef BOARD_H
#define BOARD_H

#include <stddef.h>
#include <stdint.h>

/* The line to the peer, a log for people, and a dump of the image for the test. */
enum uart { UART_LINE, UART_LOG, UART_DUMP };

/* Returns a byte, or -1 if none has come. */
int uart_get(enum uart uart);
void uart_put(enum uart uart, uint8_t byte);
/* Whether uart_put would not have to wait. */
int uart_has_room(enum uart uart);
/* Whether input was lost since the last call. */
int uart_overran(enum uart uart);
uint32_t milliseconds(void);

/* RAM that behaves as NOR flash does: erasing sets a page's bits, and programming only clears.
   With FLASH_WRITE_MS, programming takes so long, and the line's input is lost meanwhile. */
#define FLASH_PAGE 1024u
#ifndef FLASH_SIZE
#define FLASH_SIZE (32 * FLASH_PAGE)
#endif
extern uint8_t flash[FLASH_SIZE];
void flash_erase_page(uint32_t offset);
void flash_program(uint32_t offset, const uint8_t *data, size_t size);

/* For the test: logs the result and the most stack that was used below `frame`, and dumps the image. */
void report(int result, uint32_t image_size, const void *frame);

#endif
