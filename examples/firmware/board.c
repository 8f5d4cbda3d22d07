#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA(uart) REGISTER(0x4000c000 + 0x1000 * (uart))
#define UART_ERRORS(uart) REGISTER(0x4000c004 + 0x1000 * (uart))
#define UART_OVERRUN 0x08
#define UART_FLAGS(uart) REGISTER(0x4000c018 + 0x1000 * (uart))
#define UART_NOTHING_RECEIVED 0x10
#define UART_TRANSMITTER_FULL 0x20
#define SYSTICK_CONTROL REGISTER(0xe000e010)
#define SYSTICK_RELOAD REGISTER(0xe000e014)
#define SYSTICK_COUNT REGISTER(0xe000e018)
#define SYSTICK_ON 5
#define SYSTICK_MOST 0xffffff
#define RESET_CONTROL REGISTER(0xe000ed0c)
#define RESET_REQUEST 0x05fa0004
#define CLOCK_HZ 12500000
#define UNUSED_STACK 0xa5c3e187

/* From board.ld. */
extern uint32_t data_start[], data_end[], data_image[], bss_end[], stack_top[];

int main(void);

uint8_t flash[FLASH_SIZE];
/* QEMU's UART never overruns, so the slow flash takes the bytes away itself. */
static uint32_t lost_bytes, lost_bytes_told;

int uart_get(enum uart uart)
{
    return UART_FLAGS(uart) & UART_NOTHING_RECEIVED ? -1 : (int)(UART_DATA(uart) & 0xff);
}

int uart_has_room(enum uart uart)
{
    return !(UART_FLAGS(uart) & UART_TRANSMITTER_FULL);
}

void uart_put(enum uart uart, uint8_t byte)
{
    while (!uart_has_room(uart)) {}
    UART_DATA(uart) = byte;
}

int uart_overran(enum uart uart)
{
    if (!(UART_ERRORS(uart) & UART_OVERRUN) && lost_bytes == lost_bytes_told)
        return 0;
    UART_ERRORS(uart) = 0;
    lost_bytes_told = lost_bytes;
    return 1;
}

/* Polled, as in most boot loaders. With no interrupts, the stack's depth is the same in each run. */
uint32_t milliseconds(void)
{
    static uint32_t last_count, cycles, total;
    uint32_t count = SYSTICK_COUNT;

    cycles += (last_count - count) & SYSTICK_MOST;
    last_count = count;
    total += cycles / (CLOCK_HZ / 1000);
    cycles %= CLOCK_HZ / 1000;
    return total;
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
#ifdef FLASH_WRITE_MS
    /* The UART holds one byte, so it takes a second one to lose any. */
    for (uint32_t began = milliseconds(), is_full = 0; milliseconds() - began < FLASH_WRITE_MS;) {
        if (uart_get(UART_LINE) >= 0) {
            lost_bytes += is_full;
            is_full = 1;
        }
    }
#endif
}

static uint32_t stack_used_below(const void *frame)
{
    const uint32_t *word = bss_end;

    while (*word == UNUSED_STACK)
        word++;
    return (uintptr_t)frame - (uintptr_t)word;
}

static void log_number(const char *name, uint32_t value)
{
    uint32_t place = 1;

    while (*name)
        uart_put(UART_LOG, *name++);
    while (value / place >= 10)
        place *= 10;
    for (; place > 0; place /= 10)
        uart_put(UART_LOG, '0' + value / place % 10);
    uart_put(UART_LOG, '\n');
}

void report(int result, uint32_t image_size, const void *frame)
{
    log_number("stack ", stack_used_below(frame));
    log_number("error ", -result);
    log_number("lost ", lost_bytes);
    for (uint32_t at = 0; at < image_size; at++)
        uart_put(UART_DUMP, flash[at]);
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

    SYSTICK_RELOAD = SYSTICK_MOST;
    SYSTICK_CONTROL = SYSTICK_ON;
    main();
    restart();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} vectors = {stack_top, start, restart, restart};
