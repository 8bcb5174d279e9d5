/* What the page calls in dsr.wasm. It holds no model: the page copies one into its memory, and gives `start` its
 * address. */
#include "dsr.h"

#define EXPORT(name) __attribute__((export_name(name)))
#define IMPORT(name) __attribute__((import_module("page"), import_name(name)))

#define CHUNK_SAMPLES 4096
#define PAYLOAD_BYTES 60000 /* under a server's usual limit for one message */

IMPORT("on_frame") void on_frame(const uint32_t *symbols);
IMPORT("on_packet") void on_packet(size_t frames, const uint8_t *payload, size_t size);

static dsr_client client;
static dsr_packet packet;
static size_t packet_frames;
static uint8_t payload[PAYLOAD_BYTES];
static int16_t chunk[CHUNK_SAMPLES];

static void send_packet(void) {
    if (packet.frames) on_packet(packet.frames, payload, dsr_packet_finish(&packet));
    dsr_packet_start(&packet, packet.model, payload, sizeof payload);
}

static void take_symbols(void *context, const uint32_t *symbols) {
    (void)context;
    if (!dsr_packet_add(&packet, symbols)) {
        send_packet();
        dsr_packet_add(&packet, symbols);
    }
    on_frame(symbols);
    if (packet.frames == packet_frames) send_packet();
}

EXPORT("chunk") int16_t *chunk_address(void) { return chunk; }

EXPORT("chunk_samples") size_t chunk_samples(void) { return CHUNK_SAMPLES; }

EXPORT("start") bool start(const dsr_model *model, int bit_rate, size_t frames) {
    packet_frames = frames;
    dsr_packet_start(&packet, model, payload, sizeof payload);
    return dsr_client_start(&client, model, bit_rate, take_symbols, NULL);
}

EXPORT("push") void push(size_t count) { dsr_client_push(&client, chunk, count); }

EXPORT("finish") void finish(void) {
    dsr_client_finish(&client);
    send_packet();
}
