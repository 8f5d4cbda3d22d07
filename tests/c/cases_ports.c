/* Serial ports and raw mode, on pseudo-terminals. */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <pty.h>
#include <termios.h>
#include <unistd.h>

#include "ends.h"

enum { PATIENCE_MS = 60000 };

static int near, far;
static zmodem_port port = ZMODEM_PORT_INIT;
static zmodem_link serial, device;
static zmodem_error error;

/* `port` names a terminal, and `device` is the other end of its cable. */
static void plug_in(void)
{
    CHECK(openpty(&near, &far, NULL, NULL, NULL) == 0);
    port = (zmodem_port){.struct_size = sizeof port, .name = ttyname(far)};
    EQUAL(zmodem_link_from_fds(&device, near, near), 0);
}

static struct termios modes_of(int descriptor)
{
    struct termios modes;

    memset(&modes, 0, sizeof modes);
    CHECK(tcgetattr(descriptor, &modes) == 0);
    return modes;
}

static void *send_when_asked(void *unused)
{
    char request;

    EQUAL(zmodem_link_read(&device, &request, 1, PATIENCE_MS), 1);
    EQUAL(request, '\r');
    EQUAL(zmodem_send(&device, &sender.source, NULL, NULL), 0);
    return NULL;
}

CASE(a_port_carries_a_request_and_then_a_file_of_every_byte)
{
    pthread_t thread;

    reset();
    plug_in();
    EQUAL(zmodem_link_open_port(&serial, &port, &error), 0);
    CHECK(pthread_create(&thread, NULL, send_when_asked, NULL) == 0);
    EQUAL(zmodem_link_write(&serial, "\r", 1, PATIENCE_MS), 1);
    EQUAL(zmodem_receive(&serial, &receiver.sink, NULL, NULL), 0);
    CHECK(pthread_join(thread, NULL) == 0 && same_file(&sender, &receiver));
    EQUAL(zmodem_link_close(&serial), 0);
    EQUAL(zmodem_link_close(&serial), 0);
    EQUAL(zmodem_receive(&serial, &receiver.sink, NULL, NULL), ZMODEM_ERROR_INVALID_ARGUMENT);
    EQUAL(zmodem_link_close(&device), 0);
    CHECK(fcntl(near, F_GETFD) != -1);
}

CASE(a_port_gets_its_settings_and_has_one_user_at_a_time)
{
    struct termios modes;
    zmodem_link second;

    plug_in();
    EQUAL(zmodem_link_open_port(&serial, &port, NULL), 0);
    modes = modes_of(far);
    CHECK(cfgetospeed(&modes) == B115200 && !(modes.c_lflag & (ECHO | ICANON | ISIG)));
    EQUAL(modes.c_cflag & (CSIZE | CSTOPB | CRTSCTS | CLOCAL), CS8 | CLOCAL);
    EQUAL(modes.c_iflag & (IXON | IXOFF | ICRNL), 0);
    EQUAL(zmodem_link_open_port(&second, &port, &error), ZMODEM_ERROR_LINK);
    EQUAL(error.os_error, EBUSY);
    zmodem_link_close(&serial);

    port.baud = 9600;
    port.stop_bits = 2;
    for (port.flow_control = 1; port.flow_control <= 2; port.flow_control++) {
        EQUAL(zmodem_link_open_port(&serial, &port, NULL), 0);
        modes = modes_of(far);
        CHECK(cfgetospeed(&modes) == B9600 && modes.c_cflag & CSTOPB);
        EQUAL(!!(modes.c_iflag & IXON), port.flow_control == ZMODEM_FLOW_CONTROL_SOFTWARE);
        EQUAL(!!(modes.c_cflag & CRTSCTS), port.flow_control == ZMODEM_FLOW_CONTROL_HARDWARE);
        zmodem_link_close(&serial);
    }
}

static void is_refused(zmodem_port wrong, int code, const char *words)
{
    wrong.struct_size = sizeof wrong;
    EQUAL(zmodem_link_open_port(&serial, &wrong, &error), code);
    CHECK(strstr(error.message, words));
}

CASE(a_port_that_cannot_be_opened_says_why)
{
    const int invalid = ZMODEM_ERROR_INVALID_ARGUMENT;

    plug_in();
    put_file("plain", "text", 4);
    is_refused((zmodem_port){.name = "absent"}, ZMODEM_ERROR_LINK, "absent: No such file");
    is_refused((zmodem_port){.name = "plain"}, ZMODEM_ERROR_LINK, "plain: it is not a serial port");
    is_refused((zmodem_port){.name = NULL}, invalid, "NULL");
    is_refused((zmodem_port){.name = port.name, .data_bits = 9}, invalid, "data_bits");
    is_refused((zmodem_port){.name = port.name, .parity = 3}, invalid, "parity");
    is_refused((zmodem_port){.name = port.name, .stop_bits = 3}, invalid, "stop_bits");
    is_refused((zmodem_port){.name = port.name, .flow_control = -1}, invalid, "flow_control");
    is_refused((zmodem_port){.name = port.name, .reserved = 1}, invalid, "lacks");
    EQUAL(zmodem_link_open_port(NULL, &port, NULL), invalid);
    EQUAL(zmodem_link_open_port(&serial, NULL, NULL), invalid);
    EQUAL(zmodem_link_close(NULL), invalid);
}

CASE(talking_over_a_link_ends_at_the_timeout_at_a_cancel_or_when_the_line_closes)
{
    static char more_than_fits[4 << 20];
    int written;

    plug_in();
    EQUAL(zmodem_link_open_port(&serial, &port, NULL), 0);
    EQUAL(zmodem_link_read(&serial, more_than_fits, 1, 10), 0);
    written = zmodem_link_write(&serial, more_than_fits, sizeof more_than_fits, 10);
    CHECK(written > 0 && written < (int)sizeof more_than_fits);
    zmodem_link_cancel(&serial);
    EQUAL(zmodem_link_read(&serial, more_than_fits, 1, PATIENCE_MS), ZMODEM_ERROR_CANCELLED);
    EQUAL(zmodem_link_read(&serial, NULL, 1, 0), ZMODEM_ERROR_INVALID_ARGUMENT);
    close(near);
    EQUAL(zmodem_link_read(&serial, more_than_fits, 1, PATIENCE_MS), ZMODEM_ERROR_CLOSED);
    zmodem_link_close(&serial);
}

CASE(raw_mode_passes_every_byte_and_is_undone)
{
    struct termios before, after;
    zmodem_raw_mode mode;
    unsigned char byte, echo;
    int ends[2];

    plug_in();
    before = modes_of(far);
    EQUAL(zmodem_raw_mode_enter(&mode, far, NULL), 0);
    for (int value = 0; value < 256; value++) {
        byte = value;
        CHECK(write(near, &byte, 1) == 1 && read(far, &echo, 1) == 1 && echo == byte);
        CHECK(write(far, &byte, 1) == 1 && read(near, &echo, 1) == 1 && echo == byte);
    }
    CHECK(zmodem_raw_mode_restore(&mode) == 0 && zmodem_raw_mode_restore(&mode) == 0);
    after = modes_of(far);
    CHECK(memcmp(&before, &after, sizeof before) == 0);

    CHECK(pipe(ends) == 0 && close(ends[1]) == 0);
    CHECK(zmodem_raw_mode_enter(&mode, ends[0], NULL) == 0 && zmodem_raw_mode_restore(&mode) == 0);
    EQUAL(zmodem_raw_mode_enter(&mode, ends[1], &error), ZMODEM_ERROR_LINK);
    EQUAL(error.os_error, EBADF);
    EQUAL(zmodem_raw_mode_enter(NULL, far, NULL), ZMODEM_ERROR_INVALID_ARGUMENT);
    EQUAL(zmodem_raw_mode_restore(&(zmodem_raw_mode){{0}}), ZMODEM_ERROR_INVALID_ARGUMENT);
}
