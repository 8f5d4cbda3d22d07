/*
 * structs page|heap: built against the frozen header, so it never changes. It hands the library
 * every struct of that header with nothing usable after it.
 *
 * With `page` a forbidden page follows each, which stops even code that AddressSanitizer has not
 * instrumented, as the library's is not. With `heap` the sanitizer's own red zone does.
 */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>
#include <zmodem/zmodem.h>

static int uses_pages;

/* The heap's blocks stay here, so that they are no leaks. */
static void *blocks[64];
static size_t block_count;

static void *fenced(size_t size)
{
    size_t page = sysconf(_SC_PAGESIZE);
    char *pages;

    if (!uses_pages)
        return blocks[block_count++] = calloc(1, size);
    pages = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert(pages != MAP_FAILED && mprotect(pages + page, page, PROT_NONE) == 0);
    return pages + page - size;
}

#define FENCED(type) ((type *)fenced(sizeof(type)))

static const char content[] = "the file's content";
static char stored[sizeof content];
static int offered, whole;

/* Copies of what the library lends to callbacks, as this header sees it. */
static zmodem_event *event_copy;
static zmodem_offer *offer_copy;
static zmodem_file_info *info_copy;
static zmodem_progress *progress_copy;
static zmodem_answer *blank_answer;

static int on_event(void *user, zmodem_event *event)
{
    *event_copy = *event;
    if (event->offer) {
        *offer_copy = *event->offer;
        *info_copy = *event->offer->info;
    }
    if (event->progress)
        *progress_copy = *event->progress;
    return ZMODEM_REPLY_CONTINUE;
}

static int next_file(void *user, zmodem_file_info *info)
{
    *info = (zmodem_file_info){.name = "data", .size = sizeof content};
    return offered++ ? ZMODEM_NEXT_END : ZMODEM_NEXT_FILE;
}

static int read_file(void *user, uint64_t offset, void *buffer, size_t room)
{
    memcpy(buffer, content + offset, sizeof content - offset);
    return sizeof content - offset;
}

static int open_file(void *user, const zmodem_offer *offer, zmodem_answer *answer)
{
    *answer = *blank_answer;
    return ZMODEM_ANSWER_ACCEPT;
}

static int write_file(void *user, uint64_t offset, const void *data, size_t size)
{
    memcpy(stored + offset, data, size);
    return ZMODEM_OK;
}

static int close_file(void *user, int is_whole)
{
    whole = is_whole;
    return ZMODEM_OK;
}

static int read_closed(void *user, void *buffer, size_t room, uint32_t timeout_ms)
{
    return ZMODEM_ERROR_CLOSED;
}

static int write_away(void *user, const void *data, size_t size, uint32_t timeout_ms)
{
    return size;
}

static void show_nothing(void *user, const void *text, size_t size) {}

static zmodem_options *options;
static zmodem_source *source;
static zmodem_sink *sink;
static zmodem_link *line;
static zmodem_error *error;

static void fill_structs(void)
{
    event_copy = FENCED(zmodem_event);
    offer_copy = FENCED(zmodem_offer);
    info_copy = FENCED(zmodem_file_info);
    progress_copy = FENCED(zmodem_progress);
    blank_answer = FENCED(zmodem_answer);
    options = FENCED(zmodem_options);
    source = FENCED(zmodem_source);
    sink = FENCED(zmodem_sink);
    line = FENCED(zmodem_link);
    error = FENCED(zmodem_error);

    *options = (zmodem_options){.struct_size = sizeof *options, .observer = on_event};
    options->max_bytes = sizeof content;
    *source = (zmodem_source){.struct_size = sizeof *source, .next = next_file, .read = read_file};
    *sink = (zmodem_sink){
        .struct_size = sizeof *sink, .open = open_file, .write = write_file, .close = close_file};
}

/* Sends from a child to this process, each through the callbacks or through a real file. */
static void transfer(int uses_files)
{
    const char *path = "data";
    int fds[2], status;
    pid_t child;

    assert(socketpair(AF_UNIX, SOCK_STREAM, 0, fds) == 0);
    child = fork();
    assert(zmodem_link_from_fds(line, fds[!child], fds[!child]) == ZMODEM_OK);
    assert(line->struct_size == sizeof *line);
    close(fds[!!child]);
    if (!child)
        _exit(uses_files ? zmodem_send_paths(line, &path, 1, options, error)
                         : zmodem_send(line, source, options, error));
    assert((uses_files ? zmodem_receive_directory(line, ".", options, error)
                       : zmodem_receive(line, sink, options, error)) == ZMODEM_OK);
    assert(wait(&status) == child && status == 0 && error->code == ZMODEM_OK);
    assert(event_copy->outcome == ZMODEM_OUTCOME_DONE && event_copy->bytes == sizeof content);
    assert(info_copy->size == sizeof content && progress_copy->confirmed == sizeof content);
}

static void use_blocking_calls(void)
{
    FILE *file = fopen("data", "wb");

    transfer(0);
    assert(whole && memcmp(stored, content, sizeof content) == 0);
    assert(fwrite(content, sizeof content, 1, file) == 1 && fclose(file) == 0);
    transfer(1);
    assert(zmodem_link_cancel(line) == ZMODEM_OK);
}

static void use_sessions(void)
{
    const char *path = "data";
    zmodem_session *sessions[5];

    assert(zmodem_sender_new(&sessions[0], source, options, error) == ZMODEM_OK);
    assert(zmodem_receiver_new(&sessions[1], sink, options, error) == ZMODEM_OK);
    assert(zmodem_sender_new_paths(&sessions[2], &path, 1, options, error) == ZMODEM_OK);
    assert(zmodem_receiver_new_directory(&sessions[3], ".", options, error) == ZMODEM_OK);
    assert(zmodem_zterm_new(&sessions[4], ZMODEM_ROLE_RECEIVER, options, error) == ZMODEM_OK);
    assert(zmodem_session_add_path(sessions[2], "missing", error) == ZMODEM_ERROR_FILE);
    assert(strstr(error->message, "missing"));
    *line = (zmodem_link){.struct_size = sizeof *line, .read = read_closed, .write = write_away};
    for (int at = 0; at < 5; at++) {
        assert(zmodem_session_run(sessions[at], line, error) == ZMODEM_ERROR_CLOSED);
        assert(zmodem_session_result(sessions[at], error) == ZMODEM_ERROR_CLOSED);
        assert(zmodem_session_free(sessions[at]) == ZMODEM_OK);
    }
}

static void use_frames(void)
{
    zmodem_encoder *encoder = FENCED(zmodem_encoder);
    zmodem_decoder *decoder = FENCED(zmodem_decoder);
    zmodem_detector *detector = FENCED(zmodem_detector);
    zmodem_header *header = FENCED(zmodem_header);
    zmodem_token *token = FENCED(zmodem_token);
    char bytes[ZMODEM_ENCODER_ROOM];
    size_t used;
    int size;

    *header = (zmodem_header){ZMODEM_FRAME_ZRQINIT, ZMODEM_ENCODING_HEX, 0, 4, {0}};
    assert(!zmodem_encoder_init(encoder, 0) && !zmodem_decoder_init(decoder));
    assert((size = zmodem_encoder_header(encoder, header, bytes, sizeof bytes)) > 0);
    assert(zmodem_decoder_decode(decoder, bytes, size, &used, NULL, 0, token) ==
           ZMODEM_TOKEN_HEADER);
    assert(memcmp(&token->header, header, sizeof *header) == 0);
    assert(zmodem_detector_init(detector) == ZMODEM_OK);
    assert(zmodem_detector_feed(detector, bytes, size, &used, show_nothing, NULL) ==
           ZMODEM_DETECTION_DOWNLOAD);
}

int main(int argc, char **argv)
{
    uses_pages = argc == 2 && strcmp(argv[1], "page") == 0;
    fill_structs();
    use_blocking_calls();
    use_sessions();
    use_frames();
    return 0;
}
