/* Writes version 2 of the message format: trims the pauses at both ends, fills frames, and adds parity.
 *
 * The buffer is cut into slots of `max_bytes`: one for each row of parity, then the full frames that wait, then the one
 * that is being filled. Until a frame is sent, the place of its header holds its `waiting_frame`.
 */
#include <string.h>

#include "dsr_internal.h"

#define HEADER_BYTES 7
#define SHARED_BYTES 3       /* at a header's start. They are the same in all frames of a message. */
#define PARITY_EXTRA_BYTES 5 /* a parity frame's body holds the rest of a header and an end mark too */
#define END_MARK 0x80
#define MAX_DATA_FRAMES 32
#define MAX_SPEECH_FRAMES 495
#define MARGIN_MS 240
#define CUTTING_FRAMES 8          /* a message may be cut in this many of its last frames */
#define PAUSE_MS_A_FRAME 120      /* the fewer frames are left, the shorter a pause will do */
#define MOST_FRAMES_AT_A_PAUSE 29 /* a longer message may have been cut within a command */
#define LONGEST_PAUSE_FRAMES 10000
#define CHECK_GENERATOR 0x233
#define FIELD_GENERATOR 0x11D

enum { LAST = 1, CUT = 2 };

/* What follows some frames. */
typedef enum { MORE_FRAMES, NEXT_MESSAGE, NOTHING } sequel;

typedef struct {
    uint16_t body_bytes;
    uint16_t speech_frames;
} waiting_frame;

static uint8_t *parity_row(const dsr_sender *sender, size_t row) {
    return sender->options.buffer + row * sender->options.max_bytes;
}

static uint8_t *data_slot(const dsr_sender *sender, size_t slot) {
    return parity_row(sender, sender->options.parity + slot);
}

static size_t overhead(const dsr_sender_options *options) {
    return options->parity ? HEADER_BYTES + PARITY_EXTRA_BYTES : HEADER_BYTES;
}

static int margin_frames(const dsr_model *model) { return (MARGIN_MS + model->frame_ms - 1) / model->frame_ms; }

/* In GF(256). */
static unsigned multiply(unsigned left, unsigned right) {
    unsigned product = 0;
    for (; right; right >>= 1) {
        if (right & 1) product ^= left;
        left = left << 1 ^ (left & 0x80 ? FIELD_GENERATOR : 0);
    }
    return product;
}

static unsigned divide(unsigned dividend, unsigned divisor) {
    unsigned quotient = 0;
    while (multiply(quotient, divisor) != dividend) quotient++;
    return quotient;
}

static void add_to_parity(dsr_sender *sender, const uint8_t *block, size_t size) {
    for (unsigned row = 0; row < sender->options.parity; row++) {
        const unsigned factor = divide(MAX_DATA_FRAMES ^ sender->index, (MAX_DATA_FRAMES + row) ^ sender->index);
        uint8_t *body = parity_row(sender, row) + HEADER_BYTES;
        for (size_t i = 0; i < size; i++) body[i] ^= (uint8_t)multiply(block[i], factor);
        body[size] ^= (uint8_t)multiply(END_MARK, factor);
    }
}

static void write_header(const dsr_sender *sender, uint8_t *frame, size_t size, unsigned flags, size_t count) {
    const uint32_t start = 0xC0000000u | sender->id << 2 | flags;
    for (int i = 0; i < 4; i++) frame[i] = (uint8_t)(start >> (24 - 8 * i));
    frame[4] = (uint8_t)(sender->index << 3 | count >> 6);
    frame[5] = (uint8_t)(count << 2);
    frame[6] = 0;
    unsigned crc = (unsigned)sender->model->tag;
    for (size_t i = 0; i < size; i++) {
        crc ^= (unsigned)frame[i] << 2;
        for (int bit = 0; bit < 8; bit++) crc = (crc << 1 ^ (crc & 0x200 ? CHECK_GENERATOR : 0)) & 0x3FF;
    }
    frame[5] |= (uint8_t)(crc >> 8);
    frame[6] = (uint8_t)crc;
}

static waiting_frame waiting_in(const uint8_t *slot) {
    waiting_frame waiting;
    memcpy(&waiting, slot, sizeof waiting);
    return waiting;
}

/* The lowest byte goes first. */
static uint32_t add_number_to_crc(uint32_t crc, uint32_t number, size_t size) {
    const uint8_t bytes[] = {(uint8_t)number, (uint8_t)(number >> 8), (uint8_t)(number >> 16), (uint8_t)(number >> 24)};
    return dsr_add_to_crc(crc, bytes, size);
}

/* Hashes the message that starts in slot `first`. If its end is not known yet, all that was heard stands in for it. */
static uint32_t message_id(const dsr_sender *sender, size_t first, size_t end, sequel after) {
    uint32_t crc = add_number_to_crc(UINT32_MAX, sender->options.number, 4);
    for (size_t slot = first; slot < end && slot < first + MAX_DATA_FRAMES; slot++) {
        const waiting_frame waiting = waiting_in(data_slot(sender, slot));
        crc = add_number_to_crc(crc, waiting.speech_frames, 2);
        crc = dsr_add_to_crc(crc, data_slot(sender, slot) + HEADER_BYTES, waiting.body_bytes);
    }
    if (after == MORE_FRAMES && end < first + MAX_DATA_FRAMES) crc = add_number_to_crc(crc, sender->heard, 4);
    return ~crc >> 5 << 1;
}

static void end_message(dsr_sender *sender) {
    const size_t size = HEADER_BYTES + sender->longest + PARITY_EXTRA_BYTES;
    for (size_t row = 0; row < sender->options.parity; row++) {
        uint8_t *frame = parity_row(sender, row);
        write_header(sender, frame, size, 0, MAX_SPEECH_FRAMES + 1 + row);
        sender->options.sink(sender->options.context, frame, size);
        memset(frame, 0, size);
    }
    sender->starts_in_speech = sender->index >= MOST_FRAMES_AT_A_PAUSE;
    sender->options.number++;
    sender->index = 0;
    sender->longest = 0;
}

/* Sends the first `count` waiting frames. */
static void send_frames(dsr_sender *sender, size_t count, sequel after) {
    for (size_t slot = 0; slot < count; slot++) {
        if (!sender->index) sender->id = message_id(sender, slot, count, after);
        const sequel next = slot + 1 < count ? MORE_FRAMES : after;
        const bool is_last = next != MORE_FRAMES || sender->index == MAX_DATA_FRAMES - 1;
        const bool is_cut = sender->index ? is_last && next != NOTHING : sender->starts_in_speech;
        uint8_t *frame = data_slot(sender, slot);
        const waiting_frame waiting = waiting_in(frame);
        const size_t size = HEADER_BYTES + (size_t)waiting.body_bytes;
        write_header(sender, frame, size, (is_last ? LAST : 0u) | (is_cut ? CUT : 0u), waiting.speech_frames);
        add_to_parity(sender, frame + SHARED_BYTES, size - SHARED_BYTES);
        if (waiting.body_bytes > sender->longest) sender->longest = waiting.body_bytes;
        sender->options.sink(sender->options.context, frame, size);
        if (is_last) {
            end_message(sender);
        } else {
            sender->index++;
        }
    }
}

static void close_frame(const dsr_packet *packet) {
    const waiting_frame waiting = {(uint16_t)dsr_packet_finish(packet), (uint16_t)packet->frames};
    memcpy(packet->coder.bytes - HEADER_BYTES, &waiting, sizeof waiting);
}

static void open_frame(dsr_sender *sender) {
    uint8_t *body = data_slot(sender, sender->full_frames) + HEADER_BYTES;
    dsr_packet_start(&sender->packet, sender->model, body, sender->options.max_bytes - overhead(&sender->options));
}

/* Frees slots in a full buffer. Returns whether that took all frames, even those of a pause. */
static bool make_room(dsr_sender *sender, bool is_certain) {
    const size_t count = is_certain || !sender->ending_slot ? sender->full_frames : sender->ending_slot;
    send_frames(sender, count, MORE_FRAMES);
    sender->full_frames -= count;
    memmove(data_slot(sender, 0), data_slot(sender, count), sender->full_frames * sender->options.max_bytes);
    sender->ending.coder.bytes = data_slot(sender, 0) + HEADER_BYTES;
    sender->ending_slot = 0;
    return !sender->full_frames;
}

static bool fits_alone(const dsr_sender *sender, const uint32_t *symbols) {
    dsr_packet trial;
    uint8_t body[DSR_PAYLOAD_BYTES(1)];
    dsr_packet_start(&trial, sender->model, body, sizeof body);
    return dsr_packet_add(&trial, symbols) && dsr_packet_finish(&trial) <= sender->packet.coder.capacity;
}

/* A frame `is_certain` if it belongs to the message whatever follows. */
static bool add_frame(dsr_sender *sender, const uint32_t *symbols, bool is_certain) {
    if (sender->packet.frames == MAX_SPEECH_FRAMES || !dsr_packet_add(&sender->packet, symbols)) {
        if (!fits_alone(sender, symbols)) return false;
        close_frame(&sender->packet);
        sender->full_frames++;
        const size_t slots = sender->options.buffer_size / sender->options.max_bytes - sender->options.parity;
        if (sender->full_frames == slots) is_certain = make_room(sender, is_certain);
        open_frame(sender);
        dsr_packet_add(&sender->packet, symbols);
    }
    if (is_certain) {
        sender->ending = sender->packet;
        sender->ending_slot = sender->full_frames;
    }
    return true;
}

static void keep_lead_in(dsr_sender *sender, const uint32_t *symbols) {
    if (sender->lead_in_frames == margin_frames(sender->model)) {
        sender->lead_in_frames--;
        memmove(sender->lead_in, sender->lead_in + 1, (size_t)sender->lead_in_frames * sizeof *sender->lead_in);
    }
    memcpy(sender->lead_in[sender->lead_in_frames++], symbols, (size_t)sender->model->fields * sizeof *symbols);
}

/* Sends all up to the margin after the latest speech. */
static void send_to_ending(dsr_sender *sender, sequel after) {
    if (sender->ending.frames) {
        close_frame(&sender->ending);
        send_frames(sender, sender->ending_slot + 1, after);
    }
    sender->ending.frames = 0;
    sender->full_frames = 0;
    sender->ending_slot = 0;
    sender->has_speech = false;
    open_frame(sender);
}

static bool should_cut(const dsr_sender *sender) {
    const int frames_left = MAX_DATA_FRAMES - (int)((sender->index + sender->ending_slot) % MAX_DATA_FRAMES);
    const int32_t pause_ms = (int32_t)sender->pause_frames * sender->model->frame_ms;
    return frames_left <= CUTTING_FRAMES && pause_ms >= PAUSE_MS_A_FRAME * frames_left;
}

bool dsr_sender_start(dsr_sender *sender, const dsr_model *model, const dsr_sender_options *options) {
    if (options->parity > DSR_MAX_PARITY) return false;
    if (options->max_bytes <= overhead(options) || options->max_bytes > DSR_MAX_FRAME_BYTES) return false;
    if (options->buffer_size < DSR_SENDER_BYTES(options->max_bytes, options->parity, 1)) return false;
    memset(sender, 0, sizeof *sender);
    sender->model = model;
    sender->options = *options;
    memset(options->buffer, 0, options->parity * options->max_bytes);
    open_frame(sender);
    return true;
}

bool dsr_sender_push(dsr_sender *sender, const uint32_t *symbols, bool is_pause) {
    for (int i = 0; i < sender->model->fields; i++) sender->heard = add_number_to_crc(sender->heard, symbols[i], 4);
    if (is_pause) {
        if (sender->pause_frames < LONGEST_PAUSE_FRAMES) sender->pause_frames++;
        const bool is_margin = sender->has_speech && sender->pause_frames <= margin_frames(sender->model);
        if (!is_margin) keep_lead_in(sender, symbols);
        return !sender->has_speech || add_frame(sender, symbols, is_margin);
    }
    if (sender->has_speech && should_cut(sender)) send_to_ending(sender, NEXT_MESSAGE);
    bool fits = true;
    if (!sender->has_speech) {
        for (int i = 0; i < sender->lead_in_frames; i++) fits = add_frame(sender, sender->lead_in[i], true) && fits;
    }
    sender->has_speech = true;
    sender->pause_frames = 0;
    sender->lead_in_frames = 0;
    return add_frame(sender, symbols, true) && fits;
}

unsigned dsr_sender_finish(dsr_sender *sender) {
    send_to_ending(sender, NOTHING);
    return sender->options.number;
}

unsigned dsr_sender_break_off(dsr_sender *sender) {
    send_to_ending(sender, MORE_FRAMES);
    return sender->options.number + 1;
}
