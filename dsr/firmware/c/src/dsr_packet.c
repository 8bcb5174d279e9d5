/* The three layouts of a payload: latents and ranked posteriors in a range code, and fields of fixed widths. */
#include <string.h>

#include "dsr_internal.h"

#define NO_LEVEL (-1)
#define FRACTION_BITS 8   /* of the sums that choose a latent's frequencies */
#define MAGNITUDE_LIMIT 2 /* a larger latent says no more about its neighbours' scale */

enum { AFTER_PAUSE, AFTER_ACTIVE, AT_START };

static int row_of(int32_t sum, int rows) {
    if (sum < 0) return 0;
    const int row = (int)(sum >> FRACTION_BITS);
    return row < rows ? row : rows - 1;
}

/* The prior's row for one latent. `known` is the previous frame's latents, then those of this frame before it. */
static int latent_context(const dsr_packet *packet, const int8_t *known, int latent) {
    const dsr_latent_codec *codec = packet->model->latent;
    const int count = packet->model->fields - 1;
    const int16_t *mean_weights = codec->mean_weights + latent * 2 * count;
    const int16_t *scale_weights = codec->scale_weights + latent * 2 * count;
    int32_t mean = codec->mean_rows << (FRACTION_BITS - 1);
    int32_t scale = codec->scale_biases[packet->level * count + latent];
    if (!packet->frames) scale += codec->start_biases[latent];
    for (int i = 0; i < count + latent; i++) {
        const int magnitude = known[i] < 0 ? -known[i] : known[i];
        mean += mean_weights[i] * known[i];
        scale += scale_weights[i] * (magnitude < MAGNITUDE_LIMIT ? magnitude : MAGNITUDE_LIMIT);
    }
    return row_of(scale, codec->scale_rows) * codec->mean_rows + row_of(mean, codec->mean_rows);
}

static void put_activity(dsr_packet *packet, bool is_active) {
    dsr_encode_symbol(&packet->coder, packet->model->latent->activity, packet->context, is_active);
    packet->context = is_active ? AFTER_ACTIVE : AFTER_PAUSE;
}

/* The level comes first, but a packet of pauses alone is empty. So nothing is coded before the first active frame. */
static void put_level(dsr_packet *packet, uint32_t level) {
    packet->level = (int)level;
    dsr_encode_share(&packet->coder, level + 1, 1, (uint32_t)packet->model->latent->levels + 1);
    for (size_t frame = 0; frame < packet->frames; frame++) put_activity(packet, false);
}

static bool put_latents(dsr_packet *packet, const uint32_t *symbols) {
    const int count = packet->model->fields - 1;
    if (dsr_is_pause(packet->model, symbols)) {
        if (packet->level != NO_LEVEL) put_activity(packet, false);
        memset(packet->previous, 0, sizeof packet->previous);
        return true;
    }
    if (packet->level == NO_LEVEL) put_level(packet, symbols[0]);
    if (packet->level != (int)symbols[0]) return false;
    put_activity(packet, true);

    int8_t known[2 * DSR_FIELDS] = {0};
    memcpy(known, packet->previous, (size_t)count);
    for (int latent = 0; latent < count; latent++) {
        const uint32_t index = symbols[1 + latent];
        const int magnitude = (int)(index + 1) / 2;
        dsr_encode_symbol(&packet->coder, packet->model->latent->values, latent_context(packet, known, latent), index);
        known[count + latent] = (int8_t)(index % 2 ? magnitude : -magnitude);
    }
    memcpy(packet->previous, known + count, (size_t)count);
    return true;
}

static void put_ranked(dsr_packet *packet, const uint32_t *symbols) {
    const dsr_ranked_codec *codec = packet->model->ranked;
    const int top = (int)symbols[0];
    dsr_encode_symbol(&packet->coder, codec->top, packet->context, symbols[0]);
    packet->context = top;
    int level = 0;
    for (int rank = 0; rank < packet->model->fields / 2; rank++) {
        const uint32_t *pair = symbols + 1 + 2 * rank;
        dsr_encode_symbol(&packet->coder, codec->levels, rank * codec->levels->symbols + level, pair[0]);
        level = (int)pair[0];
        if (!level) break;
        dsr_encode_symbol(&packet->coder, codec->lower_ranks, top, pair[1]);
    }
}

/* The least significant bit goes first. */
static void put_fixed(dsr_packet *packet, const uint32_t *symbols) {
    for (int field = 0; field < packet->model->fields; field++) {
        packet->bits |= (uint64_t)symbols[field] << packet->bit_count;
        packet->bit_count += packet->model->fixed->widths[field];
        for (; packet->bit_count >= 8; packet->bit_count -= 8) {
            dsr_append_byte(&packet->coder, (uint8_t)packet->bits);
            packet->bits >>= 8;
        }
    }
}

void dsr_packet_start(dsr_packet *packet, const dsr_model *model, uint8_t *payload, size_t capacity) {
    memset(packet, 0, sizeof *packet);
    packet->model = model;
    packet->level = NO_LEVEL;
    packet->context = model->ranked ? model->ranked->top->symbols : AT_START;
    dsr_start_coder(&packet->coder, payload, capacity);
}

bool dsr_packet_add(dsr_packet *packet, const uint32_t *symbols) {
    const dsr_model *model = packet->model;
    if (!model->fixed && packet->frames == DSR_MAX_PACKET_FRAMES) return false;
    dsr_packet longer = *packet;
    if (model->fixed) put_fixed(&longer, symbols);
    if (model->ranked) put_ranked(&longer, symbols);
    if (model->latent && !put_latents(&longer, symbols)) return false;
    if (dsr_packet_finish(&longer) > longer.coder.capacity) return false;
    longer.frames++;
    *packet = longer;
    return true;
}

size_t dsr_packet_finish(const dsr_packet *packet) {
    dsr_range_coder coder = packet->coder;
    if (!packet->model->fixed) {
        dsr_finish_coder(&coder);
        return coder.size;
    }
    if (packet->bit_count) dsr_append_byte(&coder, (uint8_t)packet->bits);
    return coder.length;
}
