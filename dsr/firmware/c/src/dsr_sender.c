/* Version 1 of the message format: trims the pauses at both ends, fills frames, and adds parity.
 *
 * The buffer is cut into slots of `max_bytes`: one for each row of parity, then the full frames that wait, then the one
 * that is being filled. Until a frame is sent, the place of its header holds its `waiting_frame`.
 */
#include <string.h>

#include "dsr_internal.h"

#define HEADER_BYTES 4
#define PARITY_EXTRA_BYTES 5 /* a parity frame's body holds a header and an end mark too */
#define END_MARK 0x80
#define MESSAGE_NUMBERS 32
#define MAX_DATA_FRAMES 32
#define MAX_SPEECH_FRAMES 495
#define MARGIN_MS 240
#define CHECK_GENERATOR 0x233
#define FIELD_GENERATOR 0x11D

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

static void add_to_parity(dsr_sender *sender, const uint8_t *frame, size_t size) {
    for (unsigned row = 0; row < sender->options.parity; row++) {
        const unsigned factor = divide(MAX_DATA_FRAMES ^ sender->index, (MAX_DATA_FRAMES + row) ^ sender->index);
        uint8_t *body = parity_row(sender, row) + HEADER_BYTES;
        for (size_t i = 0; i < size; i++) body[i] ^= (uint8_t)multiply(frame[i], factor);
        body[size] ^= (uint8_t)multiply(END_MARK, factor);
    }
    if (size > sender->longest) sender->longest = size;
}

static void write_header(const dsr_sender *sender, uint8_t *frame, size_t size, bool is_last, size_t count) {
    frame[0] = (uint8_t)(0x80 | sender->options.number << 1 | is_last);
    frame[1] = (uint8_t)(sender->index << 3 | count >> 6);
    frame[2] = (uint8_t)(count << 2);
    frame[3] = 0;
    unsigned crc = (unsigned)sender->model->tag;
    for (size_t i = 0; i < size; i++) {
        crc ^= (unsigned)frame[i] << 2;
        for (int bit = 0; bit < 8; bit++) crc = (crc << 1 ^ (crc & 0x200 ? CHECK_GENERATOR : 0)) & 0x3FF;
    }
    frame[2] |= (uint8_t)(crc >> 8);
    frame[3] = (uint8_t)crc;
}

static void end_message(dsr_sender *sender) {
    const size_t size = HEADER_BYTES + sender->longest + 1;
    for (size_t row = 0; row < sender->options.parity; row++) {
        uint8_t *frame = parity_row(sender, row);
        write_header(sender, frame, size, false, MAX_SPEECH_FRAMES + 1 + row);
        sender->options.sink(sender->options.context, frame, size);
        memset(frame, 0, size);
    }
    sender->options.number = (sender->options.number + 1) % MESSAGE_NUMBERS;
    sender->index = 0;
    sender->longest = 0;
}

static void send_data(dsr_sender *sender, uint8_t *frame, bool ends_speech) {
    waiting_frame waiting;
    memcpy(&waiting, frame, sizeof waiting);
    const size_t size = HEADER_BYTES + (size_t)waiting.body_bytes;
    const bool is_last = ends_speech || sender->index == MAX_DATA_FRAMES - 1;
    write_header(sender, frame, size, is_last, waiting.speech_frames);
    add_to_parity(sender, frame, size);
    sender->options.sink(sender->options.context, frame, size);
    if (is_last) {
        end_message(sender);
    } else {
        sender->index++;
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

static void send_full_frames(dsr_sender *sender) {
    for (size_t slot = 0; slot < sender->full_frames; slot++) send_data(sender, data_slot(sender, slot), false);
    sender->full_frames = 0;
}

/* All so far belongs to the message, whatever follows. */
static void commit(dsr_sender *sender) {
    dsr_range_coder *coder = &sender->packet.coder;
    if (sender->full_frames) {
        send_full_frames(sender);
        coder->bytes = memcpy(data_slot(sender, 0) + HEADER_BYTES, coder->bytes, coder->capacity);
    }
    sender->ending = sender->packet;
}

static bool fits_alone(const dsr_sender *sender, const uint32_t *symbols) {
    dsr_packet trial;
    uint8_t body[DSR_PAYLOAD_BYTES(1)];
    dsr_packet_start(&trial, sender->model, body, sizeof body);
    return dsr_packet_add(&trial, symbols) && dsr_packet_finish(&trial) <= sender->packet.coder.capacity;
}

static bool add_frame(dsr_sender *sender, const uint32_t *symbols, bool is_certain) {
    if (sender->packet.frames == MAX_SPEECH_FRAMES || !dsr_packet_add(&sender->packet, symbols)) {
        if (!fits_alone(sender, symbols)) return false;
        close_frame(&sender->packet);
        sender->full_frames++;
        const size_t slots = sender->options.buffer_size / sender->options.max_bytes - sender->options.parity;
        if (sender->full_frames == slots) {
            send_full_frames(sender);
            is_certain = true;
        }
        open_frame(sender);
        dsr_packet_add(&sender->packet, symbols);
    }
    if (is_certain) commit(sender);
    return true;
}

static void keep_lead_in(dsr_sender *sender, const uint32_t *symbols) {
    if (sender->pause_frames == margin_frames(sender->model)) {
        sender->pause_frames--;
        memmove(sender->lead_in, sender->lead_in + 1, (size_t)sender->pause_frames * sizeof *sender->lead_in);
    }
    memcpy(sender->lead_in[sender->pause_frames], symbols, (size_t)sender->model->fields * sizeof *symbols);
    sender->pause_frames++;
}

bool dsr_sender_start(dsr_sender *sender, const dsr_model *model, const dsr_sender_options *options) {
    if (options->parity > DSR_MAX_PARITY) return false;
    if (options->max_bytes <= overhead(options) || options->max_bytes > DSR_MAX_FRAME_BYTES) return false;
    if (options->buffer_size < DSR_SENDER_BYTES(options->max_bytes, options->parity, 1)) return false;
    memset(sender, 0, sizeof *sender);
    sender->model = model;
    sender->options = *options;
    sender->options.number %= MESSAGE_NUMBERS;
    memset(options->buffer, 0, options->parity * options->max_bytes);
    open_frame(sender);
    return true;
}

bool dsr_sender_push(dsr_sender *sender, const uint32_t *symbols, bool is_pause) {
    bool fits = true;
    if (!sender->has_speech) {
        if (is_pause) {
            keep_lead_in(sender, symbols);
            return true;
        }
        sender->has_speech = true;
        for (int i = 0; i < sender->pause_frames; i++) fits = add_frame(sender, sender->lead_in[i], true) && fits;
    }
    const int margin = margin_frames(sender->model);
    if (!is_pause) {
        sender->pause_frames = 0;
    } else if (sender->pause_frames <= margin) {
        sender->pause_frames++;
    }
    return add_frame(sender, symbols, sender->pause_frames <= margin) && fits;
}

unsigned dsr_sender_finish(dsr_sender *sender) {
    if (sender->ending.frames) {
        close_frame(&sender->ending);
        send_data(sender, data_slot(sender, 0), true);
        sender->ending.frames = 0;
    }
    return sender->options.number;
}
