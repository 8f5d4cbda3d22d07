/*
 * Stands in for the zm.c that an old rz.c or sz.c includes, on libzmodem's frame-level calls.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * Compile the host with -DZM_EDITION_A, _B or _C:
 *   A   zsbhdr(type, hdr)        zgethdr(hdr, eflag)
 *   B   zsbhdr(len, type, hdr)   zgethdr(hdr, eflag)
 *   C   zsbhdr(len, type, hdr)   zgethdr(hdr)
 *
 * It is C89. All I/O is the host's readline, sendline, xsendline and flushmo, called from here and
 * never from within the library, so the host may longjmp out of them. Functions that had no return
 * value stay `int`, which is what a host that calls them undeclared assumes.
 */
#include <zmodem/zmodem.h>

#if defined ZM_EDITION_A + defined ZM_EDITION_B + defined ZM_EDITION_C != 1
#error "define one of ZM_EDITION_A, ZM_EDITION_B and ZM_EDITION_C"
#endif

#ifndef CANFDX
#ifdef __has_include
#if !__has_include("zmodem.h")
#include "zm-constants.h"
#endif
#endif
#ifndef CANFDX
#include "zmodem.h"
#endif
int Rxtimeout = 100;
#endif

/* What differs between the releases of an edition. Define any of these to override it. */
#ifndef ZM_GARBAGE_LIMIT
#ifdef ZM_EDITION_B
#define ZM_GARBAGE_LIMIT (Zrwindow + Effbaud)
#else
#define ZM_GARBAGE_LIMIT (Zrwindow + Baudrate)
#endif
#endif

#ifndef ZM_COMPLAIN
#ifdef ZM_EDITION_C
#define ZM_COMPLAIN(text) zperr1(text)
#else
#define ZM_COMPLAIN(text) zperr(text)
#endif
#endif

#ifndef ZM_ECHO
#ifdef ZM_EDITION_A
#define ZM_ECHO(c) bttyout(c)
#else
#define ZM_ECHO(c)
#endif
#endif

#ifdef ZM_EDITION_A
#define ZM_HEADER_ROOM 4
#define ZM_TOO_MUCH_GARBAGE ERROR
#define ZM_TRAILER_TIMEOUT 1
#define FTOFFSET 3
int Crc32;
#else
#define ZM_HEADER_ROOM 16
#define ZM_TOO_MUCH_GARBAGE GCOUNT
#define ZM_TRAILER_TIMEOUT Rxtimeout
#define FTOFFSET 4
int Crc32r, Rxhlen, Usevhdrs;
char *Altcan;
#endif

char Rxhdr[ZM_HEADER_ROOM], Txhdr[ZM_HEADER_ROOM], Attn[33];
int Rxframeind, Rxtype, Rxcount, Txfcs32, Crc32t, Znulls;
long Rxpos, Txpos;

/* Indexed by a frame type or a negative return code, plus FTOFFSET. */
static char *frametypes[] = {
#ifndef ZM_EDITION_A
    "too much garbage",
#endif
    "carrier lost", "timeout", "error", "ZRQINIT", "ZRINIT", "ZSINIT", "ZACK", "ZFILE", "ZSKIP",
    "ZNAK", "ZABORT", "ZFIN", "ZRPOS", "ZDATA", "ZEOF", "ZFERR", "ZCRC", "ZCHALLENGE", "ZCOMPL",
    "ZCAN", "ZFREECNT", "ZCOMMAND", "ZSTDERR", "unknown"};
#define FRTYPES (FTOFFSET + ZSTDERR + 1)

#define ZM_XON 0x11
#define ZM_IS_FLOW_CONTROL(c) (((c) & 0x7d) == ZM_XON)
/* With Zctlesc, a control character that comes unescaped is the line's and not the peer's. */
#define ZM_IS_UNESCAPED_CONTROL(c) (Zctlesc && ((c) & 0x60) == 0 && (c) != ZDLE)

int stohdr(long pos)
{
    int at;

    for (at = 0; at < 4; at++)
        Txhdr[at] = (char)((unsigned long)pos >> 8 * at);
    return 0;
}

long rclhdr(char *hdr)
{
    unsigned long pos = 0;
    int at;

    for (at = 3; at >= 0; at--)
        pos = pos << 8 | (hdr[at] & 0xff);
    return (long)pos;
}

static void zm_trace(char *what, int type, char *hdr)
{
    int known = type >= -FTOFFSET && type <= ZSTDERR;

    vfile("%s: %s %lx", what, frametypes[known ? type + FTOFFSET : FRTYPES], rclhdr(hdr));
}

static int zm_fail(char *text, int code)
{
    ZM_COMPLAIN(text);
    return code;
}

/* The encoding that Txfcs32, Crc32t and Crc32r number from 0. */
static int zm_encoding(int mode)
{
#ifndef ZM_EDITION_A
    if (mode == 2)
        return ZMODEM_ENCODING_RLE32;
#endif
    return mode ? ZMODEM_ENCODING_BIN32 : ZMODEM_ENCODING_BIN16;
}

/* ---- Sending ---- */

static zmodem_encoder *zm_encoder(void)
{
    static zmodem_encoder encoder;
    static int current = -1;
#ifdef ZM_EDITION_C
    int escape = Zctlesc ? ZMODEM_ESCAPE_ALL : ZMODEM_ESCAPE_MINIMAL;
#else
    int escape = Zctlesc ? ZMODEM_ESCAPE_CONTROLS : ZMODEM_ESCAPE_STANDARD;
#endif
#ifdef ZM_SENDMASK
    int code;

    for (code = 0; code <= 32; code++)
        escape = ZM_SENDMASK[code] ? ZMODEM_ESCAPE_ALL : escape;
#endif
    if (escape != current)
        zmodem_encoder_init(&encoder, current = escape);
    return &encoder;
}

static void zm_put(unsigned char *bytes, int from, int to, int encoding)
{
    for (; from < to; from++) {
        int byte = bytes[from];
        if (encoding == ZMODEM_ENCODING_HEX) {
            sendline(byte);
        } else {
            xsendline(byte);
        }
    }
}

/* Sends all but the first `skip` bytes of a header. `letter` is lower case for a variable one. */
static void zm_put_header(int letter, int len, int type, char *hdr, int skip)
{
    unsigned char bytes[ZMODEM_ENCODER_ROOM];
    zmodem_header header;
    int at;

    header.kind = type & 0xff;
    header.encoding = letter & ~0x20;
    header.variable = letter & 0x20;
    header.size = header.variable ? len : 4;
    for (at = 0; at < 16; at++)
        header.payload[at] = at < header.size ? hdr[at] : 0;
    at = zmodem_encoder_header(zm_encoder(), &header, bytes, sizeof bytes);
    zm_put(bytes, skip, at, header.encoding);
}

static int zm_send_header(int encoding, int len, int type, char *hdr)
{
    int is_hex = encoding == ZMODEM_ENCODING_HEX;
    int letter = encoding, nulls;

#ifndef ZM_EDITION_A
    letter |= Usevhdrs ? 0x20 : 0;
#endif
    zm_trace("sending", type, hdr);
    for (nulls = type == ZDATA && !is_hex ? Znulls : 0; nulls > 0; nulls--) {
        xsendline(0);
    }
    zm_put_header(letter, len, type, hdr, 0);
    Crc32t = is_hex ? 0 : Txfcs32;
    if (type != ZDATA || is_hex || encoding == ZMODEM_ENCODING_RLE32) {
        flushmo();
    }
    return 0;
}

/* Sends escaped data and, unless `frameend` is 0, the end of its subpacket. */
static int zm_put_data(int encoding, char *buf, int len, int frameend)
{
    zmodem_encoder *encoder = zm_encoder();
    unsigned char bytes[128];
    size_t used = 0;

    zmodem_encoder_begin(encoder, encoding);
    for (; len > 0; buf += used, len -= (int)used) {
        int size = zmodem_encoder_write(encoder, buf, len, &used, bytes, sizeof bytes);
        if (size < 0)
            return ERROR;
        zm_put(bytes, 0, size, 0);
    }
    if (frameend)
        zm_put(bytes, 0, zmodem_encoder_finish(encoder, frameend, bytes, sizeof bytes), 0);
    return 0;
}

int zsdata(char *buf, int len, int frameend)
{
    zm_put_data(zm_encoding(Crc32t), buf, len, frameend);
    if (frameend == ZCRCW) {
        xsendline(ZM_XON);
    }
#ifdef ZM_EDITION_A
    if (frameend != ZCRCW)
        return 0;
#endif
    if (frameend != ZCRCG) {
        flushmo();
    }
    return 0;
}

int zsendline(int c)
{
    char byte = (char)c;

    return zm_put_data(ZMODEM_ENCODING_BIN16, &byte, 1, 0);
}

int zputhex(int c)
{
    int shift;

    for (shift = 4; shift >= 0; shift -= 4) {
        int digit = "0123456789abcdef"[c >> shift & 15];
        sendline(digit);
    }
    return 0;
}

/* ---- Receiving: a byte at a time, so that nothing is read past the frame ---- */

static int zm_decode(zmodem_decoder *decoder, int c, char *buf, int max, zmodem_token *token)
{
    unsigned char byte = (unsigned char)c;
    size_t used;

    return zmodem_decoder_decode(decoder, &byte, 1, &used, buf, max, token);
}

static int zm_read_data(int encoding, char *buf, int max)
{
    zmodem_decoder decoder;
    zmodem_token token;
    int c;

    Rxcount = 0;
    zmodem_decoder_init(&decoder);
    zmodem_decoder_expect_subpacket(&decoder, encoding);
    while ((c = readline(Rxtimeout)) >= 0) {
        switch (ZM_IS_UNESCAPED_CONTROL(c) ? 0 : zm_decode(&decoder, c, buf, max, &token)) {
        case ZMODEM_TOKEN_NONE:
            break;
        case ZMODEM_TOKEN_SUBPACKET:
            Rxcount = (int)token.size;
            return token.end | GOTOR;
        case ZMODEM_TOKEN_CANCEL:
            return zm_fail("The sender cancelled", ZCAN);
        default:
            return zm_fail("A subpacket is damaged or too long", ERROR);
        }
    }
    return zm_fail("A subpacket did not come", c);
}

static int zm_accepts(zmodem_header *header)
{
#ifdef ZM_EDITION_A
    return !header->variable && header->encoding != ZMODEM_ENCODING_RLE32;
#else
    return header->variable || !Usevhdrs;
#endif
}

static int zm_take_header(zmodem_header *header, char *hdr)
{
    int at;

    for (at = 0; at < ZM_HEADER_ROOM; at++)
        hdr[at] = (char)header->payload[at];
    Rxframeind = header->encoding | (header->variable ? 0x20 : 0);
    Rxpos = rclhdr(hdr);
#ifdef ZM_EDITION_A
    Crc32 = header->encoding == ZMODEM_ENCODING_BIN32 ? ZBIN32 : 0;
#else
    Crc32r = header->encoding > ZMODEM_ENCODING_HEX ? header->encoding - ZMODEM_ENCODING_HEX : 0;
    Rxhlen = header->size;
    Usevhdrs |= header->variable;
#endif
    Zmodem = 1;
#ifdef ZMODEM
    Protocol = ZMODEM;
#endif
    if (header->encoding == ZMODEM_ENCODING_HEX && (readline(ZM_TRAILER_TIMEOUT) & 0x7f) == '\r')
        readline(ZM_TRAILER_TIMEOUT);
    return Rxtype = header->kind;
}

int garbitch(void)
{
    return zm_fail("Too much garbage before a header", 0);
}

/* Reads a header. `seen` is its start, if the host has read that. */
static int zm_read_header(char *seen, char *hdr, int eflag)
{
    unsigned long garbage = 0;
    int found = ZMODEM_TOKEN_NOISE, after_stray_wait = 0;
    zmodem_decoder decoder;
    zmodem_token token;

    Rxframeind = Rxtype = 0;
    zmodem_decoder_init(&decoder);
    while (garbage++ <= (unsigned long)ZM_GARBAGE_LIMIT) {
        int c = *seen ? *seen++ : readline(after_stray_wait ? 1 : Rxtimeout);
        if (c < 0)
            return c == TIMEOUT && after_stray_wait ? ERROR : c;
        if (found == ZMODEM_TOKEN_NONE && ZM_IS_UNESCAPED_CONTROL(c))
            continue;
        found = zm_decode(&decoder, c, (char *)0, 0, &token);
        /* The peer now waits for an answer to a frame whose header was lost. */
        after_stray_wait = found == ZMODEM_TOKEN_STRAY && token.end == ZCRCW;
#ifdef ZM_EDITION_A
        if (after_stray_wait)
            return ERROR;
#endif
        if (found == ZMODEM_TOKEN_HEADER && zm_accepts(&token.header))
            return zm_take_header(&token.header, hdr);
        if (found == ZMODEM_TOKEN_HEADER)
            zmodem_decoder_init(&decoder);
        if (found == ZMODEM_TOKEN_CANCEL)
            return ZCAN;
        if (found == ZMODEM_TOKEN_DAMAGED)
            return zm_fail("A header is damaged", ERROR);
        if (found == ZMODEM_TOKEN_NOISE && (eflag > 1 || (eflag && (c & 0x60)))) {
            ZM_ECHO(c);
        }
    }
    garbitch();
    return ZM_TOO_MUCH_GARBAGE;
}

static int zm_get_header(char *hdr, int eflag)
{
    int type = zm_read_header("", hdr, eflag);

    zm_trace("received", type, hdr);
    return type;
}

int zdlread(void)
{
    int c, zdles = 0;

    while ((c = readline(Rxtimeout)) >= 0) {
        if (ZM_IS_FLOW_CONTROL(c) || ZM_IS_UNESCAPED_CONTROL(c))
            continue;
        if (c != ZDLE)
            break;
        if (++zdles == 5)
            return GOTCAN;
    }
    if (c < 0 || zdles == 0)
        return c;
    if (c >= ZCRCE && c <= ZCRCW)
        return c | GOTOR;
    if (c == ZRUB0 || c == ZRUB1)
        return c == ZRUB0 ? 0x7f : 0xff;
    return (c & 0x60) == 0x40 ? c ^ 0x40 : ERROR;
}

int noxrd7(void)
{
    int c;

    while ((c = readline(Rxtimeout)) >= 0) {
        c &= 0x7f;
        if (c == '\r' || c == '\n' || !(ZM_IS_FLOW_CONTROL(c) || ZM_IS_UNESCAPED_CONTROL(c)))
            break;
    }
    return c;
}

int zgeth1(void)
{
    int value = 0, digits;

    for (digits = 0; digits < 2; digits++) {
        int c = noxrd7();
        if (c >= '0' && c <= '9')
            value = value << 4 | (c - '0');
        else if (c >= 'a' && c <= 'f')
            value = value << 4 | (c - 'a' + 10);
        else
            return c < 0 ? c : ERROR;
    }
    return value;
}

/* ---- The rest of each edition's names ---- */

int zgethex(void) { return zgeth1(); }
int zrbhdr(char *hdr) { return zm_read_header("*\030A", hdr, 0); }
int zrhhdr(char *hdr) { return zm_read_header("*\030B", hdr, 0); }
int zrdat32(char *buf, int max) { return zm_read_data(zm_encoding(1), buf, max); }
int zsda32(char *buf, int len, int end) { return zm_put_data(zm_encoding(1), buf, len, end); }

#ifdef ZM_EDITION_C
int zgethdr(char *hdr) { return zm_get_header(hdr, 0); }
#else
int zgethdr(char *hdr, int eflag) { return zm_get_header(hdr, eflag); }
#endif

#ifdef ZM_EDITION_A
int zsbhdr(int type, char *hdr) { return zm_send_header(zm_encoding(Txfcs32), 4, type, hdr); }
int zshhdr(int type, char *hdr) { return zm_send_header(ZHEX, 4, type, hdr); }
int zsbh32(char *hdr, int type) { return zm_put_header(ZBIN32, 4, type, hdr, 2), 0; }
int zrbhdr32(char *hdr) { return zm_read_header("*\030C", hdr, 0); }
int zrdata(char *buf, int max) { return zm_read_data(zm_encoding(Rxframeind == ZBIN32), buf, max); }
#else
int zsbhdr(int len, int type, char *hdr)
{
    return zm_send_header(zm_encoding(Txfcs32), len, type, hdr);
}
int zshhdr(int len, int type, char *hdr) { return zm_send_header(ZHEX, len, type, hdr); }
int zsbh32(int len, char *hdr, int type, int flavour)
{
    return zm_put_header(flavour, len, type, hdr, 2), 0;
}
int zrbhd32(char *hdr) { return zm_read_header("*\030C", hdr, 0); }
int zrdata(char *buf, int max) { return zm_read_data(zm_encoding(Crc32r), buf, max); }
int zrdatr32(char *buf, int max) { return zm_read_data(zm_encoding(2), buf, max); }
int zsdar32(char *buf, int len, int end) { return zm_put_data(zm_encoding(2), buf, len, end); }
#endif
