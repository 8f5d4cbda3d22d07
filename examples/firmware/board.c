#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA(uart) REGISTER(0x4000c000 + 0x1000 * (uart))
#define UART_FLAGS(uart) REGISTER(0x4000c018 + 0x1000 * (uart))
#define UART_NOTHING_RECEIVED 0x10
#define UART_TRANSMITTER_FULL 0x20
#define SYSTICK_CONTROL REGISTER(0xe000e010)
#define SYSTICK_RELOAD REGISTER(0xe000e014)
#define SYSTICK_ON_WITH_INTERRUPT 7
#define RESET_CONTROL REGISTER(0xe000ed0c)
#define RESET_REQUEST 0x05fa0004
#define CLOCK_HZ 12500000
#define UNUSED_STACK 0xa5c3e187

/* From board.ld. */
extern uint32_t data_start[], data_end[], data_image[], bss_end[], stack_top[];

int main(void);

uint8_t flash[FLASH_SIZE];
static volatile uint32_t ticks;

int uart_get(enum uart uart)
{
    return UART_FLAGS(uart) & UART_NOTHING_RECEIVED ? -1 : (int)(UART_DATA(uart) & 0xff);
}

void uart_put(enum uart uart, uint8_t byte)
{
    while (UART_FLAGS(uart) & UART_TRANSMITTER_FULL) {}
    UART_DATA(uart) = byte;
}

uint32_t milliseconds(void)
{
    return ticks;
}

void flash_erase_page(uint32_t offset)
{
    for (uint32_t at = 0; at < FLASH_PAGE; at++)
        flash[offset + at] = 0xff;
}

void flash_program(uint32_t offset, const uint8_t *data, size_t size)
{
    for (size_t at = 0; at < size; at++)
        flash[offset + at] &= data[at];
}

uint32_t stack_used_below(const void *frame)
{
    const uint32_t *word = bss_end;

    while (*word == UNUSED_STACK)
        word++;
    return (uintptr_t)frame - (uintptr_t)word;
}

static void tick(void)
{
    ticks++;
}

static void restart(void)
{
    RESET_CONTROL = RESET_REQUEST;
    for (;;) {}
}

void start(void)
{
    volatile uint32_t *word = data_start;
    uint32_t *stack;

    __asm__("mov %0, sp" : "=r"(stack));
    for (const uint32_t *from = data_image; word < data_end;)
        *word++ = *from++;
    while (word < bss_end)
        *word++ = 0;
    while (word < stack)
        *word++ = UNUSED_STACK;

    SYSTICK_RELOAD = CLOCK_HZ / 1000 - 1;
    SYSTICK_CONTROL = SYSTICK_ON_WITH_INTERRUPT;
    main();
    restart();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void), (*unused[11])(void), (*systick)(void);
} vectors = {stack_top, start, restart, restart, {0}, tick};
