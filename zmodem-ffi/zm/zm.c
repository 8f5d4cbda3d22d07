/*
 * Stands in for an old program's zm.c, on libzmodem's frame-level calls.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * Define one of these, for how the host calls it:
 *   ZM_EDITION_A   zsbhdr(type, hdr)        zgethdr(hdr, eflag)
 *   ZM_EDITION_B   zsbhdr(len, type, hdr)   zgethdr(hdr, eflag)
 *   ZM_EDITION_C   zsbhdr(len, type, hdr)   zgethdr(hdr)
 *   ZM_EDITION_L   zsbhdr(type, hdr)        zgethdr(hdr, eflag, &pos), as in lrzsz
 * and ZM_SEPARATE if it is an object file of its own, rather than included by rz.c and sz.c. Each
 * ZM_ macro that stands below an #ifndef may be defined beforehand: docs/migrating.md has them all.
 *
 * It is C89 and C++98. All I/O is the host's, called from here and never from within the library,
 * so the host may longjmp out of it.
 */
#include <zmodem/zmodem.h>

/* ---- The edition ---- */

#if defined ZM_EDITION_A + defined ZM_EDITION_B + defined ZM_EDITION_C + defined ZM_EDITION_L != 1
#error "define one of ZM_EDITION_A, ZM_EDITION_B, ZM_EDITION_C and ZM_EDITION_L"
#endif

#if defined ZM_EDITION_B || defined ZM_EDITION_C
/* Variable-length headers and RLE came together, with a code of its own for too much garbage. */
#define ZM_HAS_RLE 1
#define ZM_HEADER_ROOM 16
#else
#define ZM_HAS_RLE 0
#define ZM_HEADER_ROOM 4
#endif

/* Tenths of a second for the CR and LF after a hex header. */
#if defined ZM_EDITION_C
#define ZM_TRAILER_TIMEOUT Rxtimeout
#elif defined ZM_EDITION_B
#define ZM_TRAILER_TIMEOUT 2
#else
#define ZM_TRAILER_TIMEOUT 1
#endif

#if defined ZM_EDITION_L && !defined ZM_SEPARATE
#define ZM_SEPARATE
#endif

/* ---- The host's declarations ---- */

/* Omen's sz.c of 2.12 to 3.18 expects this from zm.c. */
#ifndef UNSL
#define UNSL
#endif

/* A host that includes its zmodem.h before zm.c also defines Rxtimeout. */
#if !defined CANFDX || defined ZM_SEPARATE
#define ZM_DEFINES_RXTIMEOUT
#endif

#ifndef CANFDX
#ifdef ZM_EDITION_L
#define ZM_HOST_HEADER "zglobal.h"
#else
#define ZM_HOST_HEADER "zmodem.h"
#endif
#ifdef __has_include
#if !__has_include(ZM_HOST_HEADER)
#undef ZM_HOST_HEADER
#define ZM_HOST_HEADER "zm-constants.h"
#define ZM_HOST_HAS_NO_HEADER
#endif
#endif
#include ZM_HOST_HEADER
#endif

#ifdef ZM_SEPARATE
#ifndef ERROR
#define ERROR (-1)
#endif
#ifndef TIMEOUT
#define TIMEOUT (-2)
#endif
#ifndef GCOUNT
#define GCOUNT (-4)
#endif
#endif

#if defined ZM_SEPARATE && defined ZM_HOST_HAS_NO_HEADER
#ifndef ZM_CTLESC
extern int Zctlesc;
#endif
#ifdef ZM_EDITION_L
extern char *readline_ptr;
extern int readline_left, Verbose, Zrwindow, zmodem_requested, protocol;
extern unsigned Baudrate;
int readline_internal(unsigned tenths);
void zperr(const char *format, ...);
#else
#ifndef ZM_GOT_HEADER
extern int Zmodem;
#endif
#ifndef ZM_READ
int readline(int tenths);
void sendline(int c), xsendline(int c), flushmo(void);
#endif
#endif
#endif

/* ---- What zm.c asks of the host ---- */

#ifdef ZM_EDITION_L
#include <stdio.h>
#endif

#ifndef ZM_READ
#ifdef ZM_EDITION_L
#define ZM_READ(tenths) (--readline_left >= 0 ? *readline_ptr++ & 0xff : readline_internal(tenths))
#else
#define ZM_READ(tenths) readline(tenths)
#endif
#endif

#if defined ZM_EDITION_L && !defined ZM_WRITE
#define ZM_WRITE(c) putchar(c)
#endif
#ifdef ZM_WRITE
#define ZM_WRITE_HEX(c) ZM_WRITE(c)
#else
#define ZM_WRITE(c) xsendline(c)
#define ZM_WRITE_HEX(c) sendline(c)
#endif

#ifndef ZM_FLUSH
#ifdef ZM_EDITION_L
#define ZM_FLUSH() fflush(stdout)
#else
#define ZM_FLUSH() flushmo()
#endif
#endif

/* Omen's sz.c of early 1987 has -1 for less escaping than usual. */
#ifndef ZM_CTLESC
#define ZM_CTLESC (Zctlesc > 0)
#endif

#ifndef ZM_GOT_HEADER
#if defined ZM_EDITION_L && defined ZM_HOST_HAS_NO_HEADER
#define ZM_GOT_HEADER() (zmodem_requested = 1, protocol = 2)
#elif defined ZM_EDITION_L
#define ZM_GOT_HEADER() (zmodem_requested = 1, protocol = ZM_ZMODEM)
#elif defined ZMODEM
#define ZM_GOT_HEADER() (Zmodem = 1, Protocol = ZMODEM)
#else
#define ZM_GOT_HEADER() (Zmodem = 1)
#endif
#endif

#ifndef ZM_GARBAGE_LIMIT
#if defined ZM_SEPARATE && !defined ZM_EDITION_L
#define ZM_GARBAGE_LIMIT 40000UL
#elif defined ZM_EDITION_B
#define ZM_GARBAGE_LIMIT (Zrwindow + Effbaud)
#else
#define ZM_GARBAGE_LIMIT (Zrwindow + Baudrate)
#endif
#endif

#ifndef ZM_COMPLAIN
#if defined ZM_EDITION_L
#define ZM_COMPLAIN(text) zperr("%s", text)
#elif defined ZM_SEPARATE
#define ZM_COMPLAIN(text)
#elif defined ZM_EDITION_C
#define ZM_COMPLAIN(text) zperr1((char *)text)
#else
#define ZM_COMPLAIN(text) zperr((char *)text)
#endif
#endif

#ifndef ZM_TRACE
#ifdef ZM_SEPARATE
#define ZM_TRACE(what, name, value)
#else
#define ZM_TRACE(what, name, value) vfile((char *)"%s: %s %lx", what, name, value)
#endif
#endif

#ifndef ZM_ECHO
#if defined ZM_EDITION_L
#define ZM_ECHO(c) (void)(Verbose && fputc(c, stderr))
#elif defined ZM_EDITION_A && !defined ZM_SEPARATE
#define ZM_ECHO(c) bttyout(c)
#else
#define ZM_ECHO(c)
#endif
#endif

/* ---- What the host expects of zm.c ---- */

/* A function with no value is `int` to a K&R host, which calls it before it is declared. */
#ifndef ZM_VOID
#ifdef ZM_SEPARATE
#define ZM_VOID 1
#else
#define ZM_VOID 0
#endif
#endif
#if ZM_VOID
#define ZM_PROCEDURE(head, call) void head { call; }
#else
#define ZM_PROCEDURE(head, call) int head { call; return 0; }
#endif

#ifndef ZM_POSITION
#define ZM_POSITION long
#endif
#ifndef ZM_LETTER
#define ZM_LETTER int
#endif
#ifndef ZM_FLAG
#define ZM_FLAG int
#endif

#ifndef ZM_HOST_GLOBALS
char Rxhdr[ZM_HEADER_ROOM], Txhdr[ZM_HEADER_ROOM], Attn[33];
ZM_POSITION Txpos;
ZM_LETTER Rxframeind, Rxtype;
ZM_FLAG Txfcs32, Crc32t;
#if ZM_HAS_RLE
ZM_FLAG Crc32r, Usevhdrs;
int Rxhlen;
char *Altcan;
#else
ZM_FLAG Crc32;
#endif
#ifndef Znulls
int Znulls;
#endif
#ifdef ZM_EDITION_L
unsigned Rxtimeout = 100;
int turbo_escape, bytes_per_error;
#else
ZM_POSITION Rxpos;
int Rxcount;
#if defined ZM_DEFINES_RXTIMEOUT && !defined Rxtimeout
int Rxtimeout = 100;
#endif
#endif
#endif

/* The names of the frame types and the negative return codes, each at its number plus FTOFFSET. */
#ifndef FTOFFSET
#define FTOFFSET (3 + ZM_HAS_RLE)
#endif
#ifndef FRTYPES
#define FRTYPES (FTOFFSET + ZSTDERR + 1)
#endif
#define ZM_NAMES(a, b, c, d) (char *)a, (char *)b, (char *)c, (char *)d
#define ZM_FOUR_FAILURES ZM_NAMES("failure", "failure", "failure", "failure")
#if FTOFFSET < 3 || FTOFFSET > 18
#error "FTOFFSET must be from 3 to 18"
#endif
#if !defined ZM_SEPARATE || defined ZM_EDITION_L
static
#endif
char *frametypes[] = {
#if (FTOFFSET - 3) & 8
    ZM_FOUR_FAILURES, ZM_FOUR_FAILURES,
#endif
#if (FTOFFSET - 3) & 4
    ZM_FOUR_FAILURES,
#endif
#if (FTOFFSET - 3) & 2
    (char *)"failure", (char *)"failure",
#endif
#if (FTOFFSET - 3) & 1
    (char *)"too much garbage",
#endif
    ZM_NAMES("carrier lost", "timeout", "error", "ZRQINIT"),
    ZM_NAMES("ZRINIT", "ZSINIT", "ZACK", "ZFILE"),
    ZM_NAMES("ZSKIP", "ZNAK", "ZABORT", "ZFIN"),
    ZM_NAMES("ZRPOS", "ZDATA", "ZEOF", "ZFERR"),
    ZM_NAMES("ZCRC", "ZCHALLENGE", "ZCOMPL", "ZCAN"),
    ZM_NAMES("ZFREECNT", "ZCOMMAND", "ZSTDERR", "unknown")};

/* ---- Shared by both directions ---- */

#define ZM_XON 0x11
#define ZM_IS_FLOW_CONTROL(c) (((c) & 0x7d) == ZM_XON)
/* With Zctlesc, a control character that comes unescaped is the line's and not the peer's. */
#define ZM_IS_UNESCAPED_CONTROL(c) (ZM_CTLESC && ((c) & 0x60) == 0 && (c) != ZDLE)

static void zm_store_position(unsigned long pos)
{
    int at;

    for (at = 0; at < 4; at++)
        Txhdr[at] = (char)(pos >> 8 * at);
}

static unsigned long zm_position(const char *hdr)
{
    unsigned long pos = 0;
    int at;

    for (at = 3; at >= 0; at--)
        pos = pos << 8 | (hdr[at] & 0xff);
    return pos;
}

static void zm_trace(const char *what, int type, const char *hdr)
{
    int known = type >= -FTOFFSET && type <= ZSTDERR;
    const char *name = frametypes[(known ? type : ZSTDERR + 1) + FTOFFSET];

    (void)what, (void)name, (void)hdr;
    ZM_TRACE(what, name, zm_position(hdr));
}

static int zm_fail(const char *text, int code)
{
    (void)text;
    ZM_COMPLAIN(text);
    return code;
}

/* The encoding that Txfcs32, Crc32t and Crc32r number from 0. */
static int zm_encoding(int mode)
{
    if (ZM_HAS_RLE && mode == 2)
        return ZMODEM_ENCODING_RLE32;
    return mode ? ZMODEM_ENCODING_BIN32 : ZMODEM_ENCODING_BIN16;
}

/* ---- Sending ---- */

static int zm_escape(void)
{
#ifdef ZM_SENDMASK
    int code;

    for (code = 0; code <= 32; code++) {
        if (ZM_SENDMASK[code])
            return ZMODEM_ESCAPE_ALL;
    }
#endif
#if defined ZM_EDITION_C
    return ZM_CTLESC ? ZMODEM_ESCAPE_ALL : ZMODEM_ESCAPE_MINIMAL;
#else
#ifdef ZM_EDITION_L
    if (turbo_escape && !ZM_CTLESC)
        return ZMODEM_ESCAPE_MINIMAL;
#endif
    return ZM_CTLESC ? ZMODEM_ESCAPE_CONTROLS : ZMODEM_ESCAPE_STANDARD;
#endif
}

static zmodem_encoder *zm_encoder(void)
{
    static zmodem_encoder encoder;
    static int current = -1;

    if (current != zm_escape()) {
        current = zm_escape();
        zmodem_encoder_init(&encoder, current);
    }
    return &encoder;
}

static void zm_put(const unsigned char *bytes, int from, int to, int encoding)
{
    for (; from < to; from++) {
        int byte = bytes[from];
        if (encoding == ZMODEM_ENCODING_HEX) {
            ZM_WRITE_HEX(byte);
        } else {
            ZM_WRITE(byte);
        }
    }
}

/* Sends all but the first `skip` bytes of a header. `letter` is lower case for a variable one. */
static void zm_put_header(int letter, int len, int type, const char *hdr, int skip)
{
    unsigned char bytes[ZMODEM_ENCODER_ROOM];
    zmodem_header header;
    int at;

    header.kind = type & 0xff;
    header.encoding = letter & ~0x20;
    header.variable = letter & 0x20;
    header.size = header.variable ? len : 4;
    for (at = 0; at < 16; at++)
        header.payload[at] = (unsigned char)(at < header.size ? hdr[at] : 0);
    at = zmodem_encoder_header(zm_encoder(), &header, bytes, sizeof bytes);
    zm_put(bytes, skip, at, header.encoding);
}

static void zm_send_header(int encoding, int len, int type, const char *hdr)
{
    int is_hex = encoding == ZMODEM_ENCODING_HEX;
    int letter = encoding, adds_xon = 0, nulls;

#if ZM_HAS_RLE
    letter |= Usevhdrs ? 0x20 : 0;
#endif
#ifdef ZM_EDITION_L
    /* lrz sets the top bit of ZACK to have an XON after it. */
    adds_xon = is_hex && (type == (ZACK | 0x80) || type == (ZFIN | 0x80));
    type &= is_hex ? 0x7f : 0xff;
#endif
    zm_trace("sending", type, hdr);
    for (nulls = type == ZDATA && !is_hex ? Znulls : 0; nulls > 0; nulls--) {
        ZM_WRITE(0);
    }
    zm_put_header(letter, len, type, hdr, 0);
    if (adds_xon) {
        ZM_WRITE_HEX(ZM_XON);
    }
    Crc32t = is_hex ? 0 : Txfcs32;
    if (type != ZDATA || is_hex || encoding == ZMODEM_ENCODING_RLE32) {
        ZM_FLUSH();
    }
}

/* Sends escaped data and, unless `frameend` is 0, the end of its subpacket. */
static void zm_put_data(int encoding, const char *buf, long len, int frameend)
{
    zmodem_encoder *encoder = zm_encoder();
    unsigned char bytes[128];
    size_t used = 0;

    zmodem_encoder_begin(encoder, encoding);
    for (; len > 0; buf += used, len -= (long)used) {
        int size = zmodem_encoder_write(encoder, buf, (size_t)len, &used, bytes, sizeof bytes);
        if (size < 0)
            return;
        zm_put(bytes, 0, size, 0);
    }
    if (frameend)
        zm_put(bytes, 0, zmodem_encoder_finish(encoder, frameend, bytes, sizeof bytes), 0);
}

static void zm_send_data(int encoding, const char *buf, long len, int frameend)
{
    zm_put_data(encoding, buf, len, frameend);
    if (frameend == ZCRCW) {
        ZM_WRITE(ZM_XON);
    }
    if (ZM_HAS_RLE ? frameend != ZCRCG : frameend == ZCRCW) {
        ZM_FLUSH();
    }
}

static void zm_put_escaped(int c)
{
    char byte = (char)c;

    zm_put_data(ZMODEM_ENCODING_BIN16, &byte, 1, 0);
}

/* ---- Receiving: a byte at a time, so that nothing is read past the frame ---- */

static int zm_decode(zmodem_decoder *decoder, int c, char *buf, int max, zmodem_token *token)
{
    unsigned char byte = (unsigned char)c;
    size_t used;

    return zmodem_decoder_decode(decoder, &byte, 1, &used, buf, (size_t)max, token);
}

static int zm_read_data(int encoding, char *buf, int max, size_t *count)
{
    zmodem_decoder decoder;
    zmodem_token token;
    int c;

    *count = 0;
    zmodem_decoder_init(&decoder);
    zmodem_decoder_expect_subpacket(&decoder, encoding);
    while ((c = ZM_READ(Rxtimeout)) >= 0) {
        switch (ZM_IS_UNESCAPED_CONTROL(c) ? 0 : zm_decode(&decoder, c, buf, max, &token)) {
        case ZMODEM_TOKEN_NONE:
            break;
        case ZMODEM_TOKEN_SUBPACKET:
            *count = token.size;
            return token.end | GOTOR;
        case ZMODEM_TOKEN_CANCEL:
            return zm_fail("The sender cancelled", ZCAN);
        default:
            return zm_fail("A subpacket is damaged or too long", ERROR);
        }
    }
    return zm_fail("A subpacket did not come", c);
}

/* The encoding of the subpackets that follow the last header. */
static int zm_announced_encoding(void)
{
#if ZM_HAS_RLE
    return zm_encoding(Crc32r);
#else
    return zm_encoding(Rxframeind == ZBIN32);
#endif
}

static int zm_accepts(const zmodem_header *header)
{
#if ZM_HAS_RLE
    return header->variable || !Usevhdrs;
#else
    return !header->variable && header->encoding != ZMODEM_ENCODING_RLE32;
#endif
}

static int zm_take_header(const zmodem_header *header, char *hdr)
{
    int at;

    for (at = 0; at < ZM_HEADER_ROOM; at++)
        hdr[at] = (char)header->payload[at];
    Rxframeind = header->encoding | (header->variable ? 0x20 : 0);
#ifndef ZM_EDITION_L
    Rxpos = zm_position(hdr);
#endif
#if ZM_HAS_RLE
    Crc32r = header->encoding > ZMODEM_ENCODING_HEX ? header->encoding - ZMODEM_ENCODING_HEX : 0;
    Rxhlen = header->size;
    Usevhdrs |= header->variable;
#else
    Crc32 = header->encoding == ZMODEM_ENCODING_BIN32 ? ZBIN32 : 0;
#endif
    ZM_GOT_HEADER();
    if (header->encoding == ZMODEM_ENCODING_HEX && (ZM_READ(ZM_TRAILER_TIMEOUT) & 0x7f) == '\r')
        (void)ZM_READ(ZM_TRAILER_TIMEOUT);
    Rxtype = header->kind;
    return header->kind;
}

static int zm_too_much_garbage(void)
{
#if ZM_HAS_RLE
    return zm_fail("Too much garbage before a header", GCOUNT);
#else
    return zm_fail("Too much garbage before a header", ERROR);
#endif
}

/* Reads a header. `seen` is its start, if the host has read that. */
static int zm_read_header(const char *seen, char *hdr, int eflag)
{
    unsigned long garbage = 0;
    int found = ZMODEM_TOKEN_NOISE, after_stray_wait = 0;
    zmodem_decoder decoder;
    zmodem_token token;

    Rxframeind = 0;
    Rxtype = 0;
    zmodem_decoder_init(&decoder);
    while (garbage++ <= (unsigned long)(ZM_GARBAGE_LIMIT)) {
        int tenths = after_stray_wait ? 1 : (int)Rxtimeout;
        int c = *seen ? *seen++ : ZM_READ(tenths);
        (void)tenths;
        if (c < 0)
            return c == TIMEOUT && after_stray_wait ? ERROR : c;
        if (found == ZMODEM_TOKEN_NONE && ZM_IS_UNESCAPED_CONTROL(c))
            continue;
        found = zm_decode(&decoder, c, (char *)0, 0, &token);
        /* The peer now waits for an answer to a frame whose header was lost. */
        after_stray_wait = found == ZMODEM_TOKEN_STRAY && token.end == ZCRCW;
        if (after_stray_wait && !ZM_HAS_RLE)
            return ERROR;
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
    return zm_too_much_garbage();
}

static int zm_get_header(char *hdr, int eflag)
{
    int type = zm_read_header("", hdr, eflag);

    zm_trace("received", type, hdr);
    return type;
}

/* ---- The names that the host calls ---- */

ZM_POSITION rclhdr(char *hdr) { return (ZM_POSITION)zm_position(hdr); }
ZM_PROCEDURE(zsendline(int c), zm_put_escaped(c))

#if ZM_HAS_RLE
ZM_PROCEDURE(zshhdr(int len, int type, char *hdr), zm_send_header(ZHEX, len, type, hdr))
ZM_PROCEDURE(zsbhdr(int len, int type, char *hdr),
             zm_send_header(zm_encoding(Txfcs32), len, type, hdr))
#else
ZM_PROCEDURE(zshhdr(int type, char *hdr), zm_send_header(ZHEX, 4, type, hdr))
ZM_PROCEDURE(zsbhdr(int type, char *hdr), zm_send_header(zm_encoding(Txfcs32), 4, type, hdr))
#endif

#ifdef ZM_EDITION_L

/* The escaping follows Zctlesc and turbo_escape by itself. */
void zsendline_init(void) {}
void stohdr(size_t pos) { zm_store_position((unsigned long)pos); }

void zsdata(const char *buf, size_t len, int end)
{
    zm_send_data(ZMODEM_ENCODING_BIN16, buf, (long)len, end);
}

void zsda32(const char *buf, size_t len, int end)
{
    zm_send_data(ZMODEM_ENCODING_BIN32, buf, (long)len, end);
}

int zrdata(char *buf, int max, size_t *count)
{
    return zm_read_data(zm_announced_encoding(), buf, max, count);
}

int zgethdr(char *hdr, int eflag, size_t *pos)
{
    int type = zm_get_header(hdr, eflag);

    if (pos)
        *pos = zm_position(hdr);
    return type;
}

#else

static void zm_put_hex(int c)
{
    int shift;

    for (shift = 4; shift >= 0; shift -= 4) {
        int digit = "0123456789abcdef"[c >> shift & 15];
        ZM_WRITE_HEX(digit);
    }
}

static int zm_read_counted(int encoding, char *buf, int max)
{
    size_t count;
    int end;

    /* First, since the host may longjmp out of the reading. */
    Rxcount = 0;
    end = zm_read_data(encoding, buf, max, &count);
    Rxcount = (int)count;
    return end;
}

int zdlread(void)
{
    int c, zdles = 0;

    while ((c = ZM_READ(Rxtimeout)) >= 0) {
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

    while ((c = ZM_READ(Rxtimeout)) >= 0) {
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

int zgethex(void) { return zgeth1(); }
int zrbhdr(char *hdr) { return zm_read_header("*\030A", hdr, 0); }
int zrhhdr(char *hdr) { return zm_read_header("*\030B", hdr, 0); }
int zrdata(char *buf, int max) { return zm_read_counted(zm_announced_encoding(), buf, max); }
int zrdat32(char *buf, int max) { return zm_read_counted(zm_encoding(1), buf, max); }
ZM_PROCEDURE(stohdr(ZM_POSITION pos), zm_store_position((unsigned long)pos))
ZM_PROCEDURE(zputhex(int c), zm_put_hex(c))
ZM_PROCEDURE(garbitch(void), zm_too_much_garbage())
ZM_PROCEDURE(zsdata(char *buf, int len, int end), zm_send_data(zm_encoding(Crc32t), buf, len, end))
ZM_PROCEDURE(zsda32(char *buf, int len, int end), zm_put_data(zm_encoding(1), buf, len, end))

#ifdef ZM_EDITION_C
int zgethdr(char *hdr) { return zm_get_header(hdr, 0); }
#else
int zgethdr(char *hdr, int eflag) { return zm_get_header(hdr, eflag); }
#endif

#if ZM_HAS_RLE
int zrbhd32(char *hdr) { return zm_read_header("*\030C", hdr, 0); }
int zrdatr32(char *buf, int max) { return zm_read_counted(zm_encoding(2), buf, max); }
ZM_PROCEDURE(zsdar32(char *buf, int len, int end), zm_put_data(zm_encoding(2), buf, len, end))
ZM_PROCEDURE(zsbh32(int len, char *hdr, int type, int flavour),
             zm_put_header(flavour, len, type, hdr, 2))
#else
int zrbhdr32(char *hdr) { return zm_read_header("*\030C", hdr, 0); }
ZM_PROCEDURE(zsbh32(char *hdr, int type), zm_put_header(ZBIN32, 4, type, hdr, 2))
#endif

#endif
