/* The frame level, the detector, and text for people. */
#include <zmodem/zmodem.h>

#include "check.h"

static const char ZRINIT[] = "**\030B0100000023be50\r\x8a\x11";
/* As Omen's sz 3.48 sends twelve bytes with -Z. */
static const char RLE_FRAME[] = "\x2a\x18\x44\x0a\0\0\0\0\xbc\xef\x92\x8c"
                                "\x7e\x45\x41\x7e\x21\x7e\x40\x42\x42\x18\x68\x53\xbf\x51\x25";

CASE(the_encoder_writes_known_frames)
{
    zmodem_header zrinit = {ZMODEM_FRAME_ZRINIT, ZMODEM_ENCODING_HEX, 0, 4, {0, 0, 0, 0x23}};
    zmodem_header zdata = {ZMODEM_FRAME_ZDATA, ZMODEM_ENCODING_RLE32, 0, 4, {0}};
    zmodem_encoder encoder;
    char out[128];
    size_t used;
    int size;

    zmodem_encoder_init(&encoder, ZMODEM_ESCAPE_STANDARD);
    size = zmodem_encoder_header(&encoder, &zrinit, out, sizeof out);
    CHECK(size == sizeof ZRINIT - 1 && memcmp(out, ZRINIT, size) == 0);
    size = zmodem_encoder_header(&encoder, &zdata, out, sizeof out);
    size +=
        zmodem_encoder_write(&encoder, "AAAAA    ~BB", 12, &used, out + size, sizeof out - size);
    size += zmodem_encoder_finish(&encoder, ZMODEM_FRAME_END_ZCRCE, out + size, sizeof out - size);
    CHECK(used == 12 && size == sizeof RLE_FRAME - 1 && memcmp(out, RLE_FRAME, size) == 0);
}

static zmodem_decoder decoder;
static zmodem_token token;
static char buffer[12];

/* Decodes bytes that must be exactly one token. */
static int decode(const char *input, size_t size, size_t room)
{
    size_t used;
    int found = zmodem_decoder_decode(&decoder, input, size, &used, buffer, room, &token);

    CHECK(used == size || found == ZMODEM_TOKEN_DAMAGED);
    return found;
}

CASE(the_decoder_reports_each_kind_of_token)
{
    zmodem_decoder_init(&decoder);
    CHECK(decode("rz\r", 3, 12) == ZMODEM_TOKEN_NOISE && token.size == 3);
    CHECK(decode("\030k", 2, 12) == ZMODEM_TOKEN_STRAY && token.end == ZMODEM_FRAME_END_ZCRCW);
    EQUAL(decode(RLE_FRAME, 5, 12), ZMODEM_TOKEN_NONE);
    EQUAL(decode(RLE_FRAME + 5, 7, 12), ZMODEM_TOKEN_HEADER);
    CHECK(token.header.kind == ZMODEM_FRAME_ZDATA && token.header.size == 4);
    CHECK(token.header.encoding == ZMODEM_ENCODING_RLE32 && !token.header.variable);
    CHECK(decode(RLE_FRAME + 12, 15, 12) == ZMODEM_TOKEN_SUBPACKET && token.size == 12);
    CHECK(token.end == ZMODEM_FRAME_END_ZCRCE && memcmp(buffer, "AAAAA    ~BB", 12) == 0);
    EQUAL(decode("\030\030\030\030\030", 5, 12), ZMODEM_TOKEN_CANCEL);
    CHECK(decode("*\030Bxx", 5, 12) == ZMODEM_TOKEN_DAMAGED &&
          token.damage == ZMODEM_DAMAGE_HEADER);

    zmodem_decoder_expect_subpacket(&decoder, ZMODEM_ENCODING_RLE32);
    CHECK(decode(RLE_FRAME + 12, 15, 11) && token.damage == ZMODEM_DAMAGE_TOO_LONG);
    zmodem_decoder_expect_subpacket(&decoder, ZMODEM_ENCODING_RLE32);
    CHECK(decode("~\001", 2, 12) && token.damage == ZMODEM_DAMAGE_RLE);
    zmodem_decoder_expect_subpacket(&decoder, ZMODEM_ENCODING_BIN16);
    CHECK(decode("a\030hxx", 5, 12) && token.damage == ZMODEM_DAMAGE_CRC);
    zmodem_decoder_expect_subpacket(&decoder, ZMODEM_ENCODING_BIN16);
    CHECK(decode("\030!", 2, 12) && token.damage == ZMODEM_DAMAGE_ESCAPE);
}

CASE(the_longest_header_fits_the_least_room_in_every_encoding)
{
    for (int encoding = ZMODEM_ENCODING_BIN16; encoding <= ZMODEM_ENCODING_RLE32; encoding++) {
        zmodem_header header = {0x18, encoding, 1, 16, {0}};
        char out[ZMODEM_ENCODER_ROOM];
        zmodem_encoder encoder;
        size_t used;
        int size;

        memset(header.payload, 0x18, 16);
        zmodem_encoder_init(&encoder, ZMODEM_ESCAPE_ALL);
        zmodem_decoder_init(&decoder);
        size = zmodem_encoder_header(&encoder, &header, out, sizeof out);
        EQUAL(zmodem_decoder_decode(&decoder, out, size, &used, NULL, 0, &token),
              ZMODEM_TOKEN_HEADER);
        CHECK(memcmp(&token.header, &header, sizeof header) == 0);
    }
}

static void append(void *shown, const void *text, size_t size)
{
    strncat(shown, text, size);
}

CASE(the_detector_loses_no_byte_wherever_the_input_is_split)
{
    static const char input[] = "$ rz\r\n**\030B0100000023be50\r\x8a\x11more";

    for (size_t split = 0; split < 24; split++) {
        zmodem_detector detector;
        char shown[64] = "";
        const void *held;
        size_t used, size;

        zmodem_detector_init(&detector);
        EQUAL(zmodem_detector_feed(&detector, input, split, &used, append, shown), 0);
        EQUAL(zmodem_detector_feed(&detector, input + split, sizeof input - 1 - split, &used,
                                   append, shown),
              ZMODEM_DETECTION_UPLOAD);
        zmodem_detector_header(&detector, &held, &size);
        CHECK(size == 18 && memcmp(held, ZRINIT, size) == 0);
        zmodem_detector_dismiss(&detector, &held, &size);
        append(shown, held, size);
        CHECK(strcmp(strcat(shown, input + split + used), input) == 0);
    }
}

CASE(printable_escapes_control_codes_and_cuts_between_characters)
{
    char out[32];

    CHECK(zmodem_printable("\033[2J\xff\xc3\xa4", 7, out, sizeof out) == 13);
    CHECK(strcmp(out, "\\x1b[2J\\xff\xc3\xa4") == 0);
    CHECK(zmodem_printable("a\xc3\xa4", 3, out, 3) == 1 && strcmp(out, "a") == 0);
}

CASE(the_crc_has_its_catalogue_value)
{
    uint32_t crc = 0;

    CHECK(zmodem_crc32(&crc, "1234", 4) == 0 && zmodem_crc32(&crc, "56789", 5) == 0);
    EQUAL(crc, 0xcbf43926);
}
