/* The client half of a distributed speech recogniser, in C99.
 *
 *     samples > dsr_client > symbols > dsr_packet > payloads > dsr_stream > a .dsr file
 *                                    > dsr_sender > frames for a radio
 *
 * Nothing here allocates, blocks or changes a global. The members of the structs are private, unless they say so.
 */
#ifndef DSR_H
#define DSR_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "dsr_model.h"
#include "dsr_state.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The model in dsr_weights.c. */
extern const dsr_model dsr_exported_model;

/* Takes one frame's `model->fields` symbols. They, like the bytes below, are valid only during the call. */
typedef void dsr_symbol_sink(void *context, const uint32_t *symbols);
typedef void dsr_byte_sink(void *context, const uint8_t *bytes, size_t size);

/* ---- From samples to symbols ---- */

typedef struct {
    const dsr_model *model;
    dsr_symbol_sink *sink;
    void *context;
    int level;
    int sample_count;   /* in `samples` */
    int spectrum_count; /* in `stacked` */
    int step_count;     /* of the network, up to its look-ahead */
    int16_t samples[DSR_WINDOW];
    float stacked[DSR_STRIDE * DSR_BANDS];
    uint32_t symbols[DSR_FIELDS];
    dsr_feature_state features;
    dsr_network_state network;
} dsr_client;

/* Starts a recording. A `bit_rate` of 0 takes the model's default. False if the model does not have that rate. */
bool dsr_client_start(dsr_client *client, const dsr_model *model, int bit_rate, dsr_symbol_sink *sink, void *context);

/* Takes any number of mono samples at `model->sample_rate`. How they are cut up makes no difference. */
void dsr_client_push(dsr_client *client, const int16_t *samples, size_t count);

/* Gives the frames that were waiting for their look-ahead. Start again before pushing more. */
void dsr_client_finish(dsr_client *client);

/* Whether the symbols mark a pause. Always false for a model whose symbols do not tell. */
bool dsr_is_pause(const dsr_model *model, const uint32_t *symbols);
bool dsr_marks_pauses(const dsr_model *model);

/* ---- From symbols to a packet's payload ---- */

#define DSR_MAX_PACKET_FRAMES 1024

/* Room in which a payload of so many frames is sure to fit. A usual one takes a small part of it. */
#define DSR_PAYLOAD_BYTES(frames) ((frames) * DSR_FRAME_BYTES + 4)

typedef struct {
    size_t frames; /* public: how many it holds */
    const dsr_model *model;
    dsr_range_coder coder;
    int level;   /* of its latents, or -1 before the first that is not a pause */
    int context; /* what the previous frame leaves for the next one's first symbol */
    int8_t previous[DSR_FIELDS];
    uint64_t bits; /* of fixed fields, that do not fill a byte yet */
    int bit_count;
} dsr_packet;

void dsr_packet_start(dsr_packet *packet, const dsr_model *model, uint8_t *payload, size_t capacity);

/* False, and the packet is as before, if the frame does not fit or is of another bit rate than those before it. */
bool dsr_packet_add(dsr_packet *packet, const uint32_t *symbols);

/* Completes the payload, and gives its size, which may be 0. */
size_t dsr_packet_finish(const dsr_packet *packet);

/* ---- From packets to a .dsr file ---- */

typedef struct {
    dsr_byte_sink *sink;
    void *context;
    uint32_t crc;
} dsr_stream;

void dsr_stream_start(dsr_stream *stream, const dsr_model *model, dsr_byte_sink *sink, void *context);
void dsr_stream_add(dsr_stream *stream, const dsr_packet *packet);
void dsr_stream_finish(dsr_stream *stream);

/* ---- From symbols to the frames of a message, as `dsr send` writes them ---- */

#define DSR_MAX_FRAME_BYTES 1024
#define DSR_MAX_PARITY 16

/* The size of a sender's buffer. Frames wait in it until their message ends, so that its ID can be a hash of all its
 * speech and the radio need not run while someone talks. Once `waiting` of them are full, they are sent earlier. */
#define DSR_SENDER_BYTES(max_bytes, parity, waiting) ((max_bytes) * ((parity) + (waiting)))

typedef struct {
    size_t max_bytes; /* of a frame */
    size_t parity;    /* the frames of parity after each message */
    unsigned number;  /* of the message. Any will do, but the same speech under the same number is a repeat. */
    uint8_t *buffer;
    size_t buffer_size;
    dsr_byte_sink *sink; /* is given each frame */
    void *context;
} dsr_sender_options;

typedef struct {
    const dsr_model *model;
    dsr_sender_options options;
    uint32_t id;         /* of the message, once its first frame is sent */
    uint32_t heard;      /* a hash of all symbols so far */
    unsigned index;      /* of the next frame to be sent */
    size_t longest;      /* of the message's bodies so far */
    size_t full_frames;  /* that wait in the buffer, before that of `packet` */
    size_t ending_slot;  /* the frames that wait before that of `ending` */
    int pause_frames;    /* since the last speech */
    int lead_in_frames;  /* the latest frames of the pause, beyond its margin */
    bool has_speech;     /* in this message */
    bool starts_in_speech;
    dsr_packet packet;
    dsr_packet ending; /* the message's last packet, should no more speech come */
    uint32_t lead_in[DSR_MARGIN_FRAMES][DSR_FIELDS];
} dsr_sender;

/* Starts a message. Returns false if the options are out of range, or the buffer has no room for a waiting frame. */
bool dsr_sender_start(dsr_sender *sender, const dsr_model *model, const dsr_sender_options *options);

/* Adds a frame of speech. Returns false, and leaves it out, if it does not fit `max_bytes` even alone. */
bool dsr_sender_push(dsr_sender *sender, const uint32_t *symbols, bool is_pause);

/* Sends the rest, or nothing if all was a pause. Returns the number for the next message. */
unsigned dsr_sender_finish(dsr_sender *sender);

/* Ends a message whose further speech was lost, as by an overrun. It sends what it has without marking an end, so the
 * gateway shows a gap there and acts on none of it. Returns the number for the next message. */
unsigned dsr_sender_break_off(dsr_sender *sender);

#ifdef __cplusplus
}
#endif

#endif
