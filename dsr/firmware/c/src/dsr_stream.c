/* Writes version 1 of the .dsr format. */
#include <string.h>

#include "dsr_internal.h"

#define CRC_GENERATOR 0xEDB88320u /* zlib's, with the lowest bit first */

uint32_t dsr_add_to_crc(uint32_t crc, const uint8_t *bytes, size_t size) {
    for (size_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? CRC_GENERATOR : 0);
    }
    return crc;
}

static void write_bytes(dsr_stream *stream, const uint8_t *bytes, size_t size) {
    stream->crc = dsr_add_to_crc(stream->crc, bytes, size);
    if (size) stream->sink(stream->context, bytes, size);
}

/* Unsigned LEB128. */
static void write_number(dsr_stream *stream, size_t number) {
    do {
        const uint8_t byte = (uint8_t)(number < 0x80 ? number : number | 0x80);
        write_bytes(stream, &byte, 1);
        number >>= 7;
    } while (number);
}

static void write_string(dsr_stream *stream, const void *bytes, size_t size) {
    write_number(stream, size);
    write_bytes(stream, bytes, size);
}

void dsr_stream_start(dsr_stream *stream, const dsr_model *model, dsr_byte_sink *sink, void *context) {
    static const uint8_t magic_and_version[] = {'D', 'S', 'R', 1};
    *stream = (dsr_stream){.sink = sink, .context = context, .crc = UINT32_MAX};
    write_bytes(stream, magic_and_version, sizeof magic_and_version);
    write_string(stream, model->classes, strlen(model->classes));
    write_string(stream, model->codec, strlen(model->codec));
    write_number(stream, (size_t)model->frame_ms);
}

void dsr_stream_add(dsr_stream *stream, const dsr_packet *packet) {
    if (!packet->frames) return;
    write_number(stream, packet->frames);
    write_string(stream, packet->coder.bytes, dsr_packet_finish(packet));
}

void dsr_stream_finish(dsr_stream *stream) {
    const uint32_t crc = ~stream->crc;
    const uint8_t bytes[] = {(uint8_t)crc, (uint8_t)(crc >> 8), (uint8_t)(crc >> 16), (uint8_t)(crc >> 24)};
    stream->sink(stream->context, bytes, sizeof bytes);
}
