/* `transfer send PATH` or `transfer receive DIR` on standard input and output, for Windows. */
#include <stdio.h>
#include <windows.h>
#include <zmodem/zmodem.h>

/* A pipe cannot be read with a timeout, so a thread reads it and hands over a buffer at a time. */
static char inbox[4096];
static DWORD inbox_size;
static HANDLE filled, emptied;

static DWORD WINAPI read_input(void *input)
{
    do {
        if (!ReadFile(input, inbox, sizeof inbox, &inbox_size, NULL))
            inbox_size = 0;
    } while (SignalObjectAndWait(filled, emptied, INFINITE, FALSE) == WAIT_OBJECT_0);
    return 0;
}

static int line_read(void *user, void *buffer, size_t room, uint32_t timeout_ms)
{
    int count;

    (void)user;
    if (WaitForSingleObject(filled, timeout_ms) != WAIT_OBJECT_0)
        return 0;
    if (inbox_size == 0 || inbox_size > room)
        return ZMODEM_ERROR_CLOSED;
    count = inbox_size;
    memcpy(buffer, inbox, count);
    SetEvent(emptied);
    return count;
}

static int line_write(void *output, const void *data, size_t size, uint32_t timeout_ms)
{
    DWORD count;

    (void)timeout_ms;
    return WriteFile(output, data, size, &count, NULL) ? (int)count : ZMODEM_ERROR_CLOSED;
}

int wmain(int argc, wchar_t **argv)
{
    zmodem_link link = {.struct_size = sizeof link, .read = line_read, .write = line_write};
    zmodem_error error;
    char utf8[1024];
    const char *path = utf8;

    if (argc != 3 || !WideCharToMultiByte(CP_UTF8, 0, argv[2], -1, utf8, sizeof utf8, NULL, NULL))
        return 2;
    link.user = GetStdHandle(STD_OUTPUT_HANDLE);
    filled = CreateEventW(NULL, FALSE, FALSE, NULL);
    emptied = CreateEventW(NULL, FALSE, FALSE, NULL);
    CreateThread(NULL, 0, read_input, GetStdHandle(STD_INPUT_HANDLE), 0, NULL);

    if (wcscmp(argv[1], L"send") == 0)
        zmodem_send_paths(&link, &path, 1, NULL, &error);
    else
        zmodem_receive_directory(&link, path, NULL, &error);
    fputs(error.message, stderr);
    return error.code != ZMODEM_OK;
}
