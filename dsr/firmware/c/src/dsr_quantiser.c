/* From the network's outputs to a frame's symbols, for each codec. */
#include <math.h>

#include "dsr_math.h"

#define LOWEST_GATE 0.5f /* a gated network's last output scales its latents */
#define HIGHEST_GATE 2.0f

/* The symbols are the rate level, or 0 in a pause, then each latent: 0, 1, 2, 3 ... stand for 0, 1, -1, 2 ... */
static void quantise_latents(const dsr_latent_codec *codec, int level, const float *latents, int count,
                             uint32_t *symbols) {
    const int largest = codec->values->symbols / 2;
    const float *gains = codec->gains + level * count;
    symbols[0] = 0;
    for (int i = 0; i < count; i++) {
        const int value = (int)rintf(dsr_clamp(latents[i] * gains[i], (float)-largest, (float)largest));
        symbols[1 + i] = (uint32_t)(value > 0 ? 2 * value - 1 : -2 * value);
        if (value) symbols[0] = (uint32_t)level;
    }
}

static uint32_t index_of_largest(const float *values, int count) {
    int best = 0;
    for (int i = 1; i < count; i++) {
        if (values[i] > values[best]) best = i;
    }
    return (uint32_t)best;
}

static void softmax(float *values, int count) {
    const float largest = values[index_of_largest(values, count)];
    float sum = 0;
    for (int i = 0; i < count; i++) {
        values[i] = dsr_exp(values[i] - largest);
        sum += values[i];
    }
    for (int i = 0; i < count; i++) values[i] /= sum;
}

/* Gives the highest posterior and its class, and strikes it out. */
static float take_highest(float *posteriors, int count, uint32_t *class_index) {
    *class_index = index_of_largest(posteriors, count);
    const float highest = posteriors[*class_index];
    posteriors[*class_index] = -1;
    return highest;
}

/* The symbols are the top class, then a level and a class for each runner-up within the beam, then zeros. */
static void quantise_runners_up(const dsr_model *model, float *posteriors, int count, uint32_t *symbols) {
    const dsr_ranked_codec *codec = model->ranked;
    const int edge_count = codec->levels->symbols - 1;
    memset(symbols, 0, (size_t)model->fields * sizeof *symbols);
    const float top = take_highest(posteriors, count, &symbols[0]);
    for (int field = 1; field < model->fields; field += 2) {
        uint32_t class_index;
        const float posterior = take_highest(posteriors, count, &class_index);
        int edge = 0;
        while (edge < edge_count && posterior <= top * codec->edges[edge]) edge++;
        if (edge == edge_count) break;
        symbols[field] = (uint32_t)edge + 1;
        symbols[field + 1] = class_index;
    }
}

/* The nearest in Hellinger distance. */
static uint32_t nearest_entry(const dsr_dense *codebook, dsr_network_state *state, float *posteriors) {
    for (int i = 0; i < codebook->columns; i++) posteriors[i] = sqrtf(posteriors[i]);
    dsr_apply_dense(codebook, posteriors, &state->work, state->products[1]);
    return index_of_largest(state->products[1], codebook->rows);
}

/* The symbols are a class and a level for each of the highest posteriors. */
static void quantise_top_n(const dsr_model *model, float *posteriors, int count, uint32_t *symbols) {
    const dsr_fixed_codec *codec = model->fixed;
    for (int field = 0; field < model->fields; field += 2) {
        const float posterior = take_highest(posteriors, count, &symbols[field]);
        int level = 0;
        while (level < codec->edge_count && posterior > codec->edges[level]) level++;
        symbols[field + 1] = (uint32_t)level;
    }
}

void dsr_quantise(const dsr_model *model, int level, dsr_network_state *state, float *outputs, uint32_t *symbols) {
    const int count = model->network->output->rows;
    if (model->latent) {
        const int latents = model->fields - 1;
        const float gate = count > latents ? dsr_clamp(outputs[latents], LOWEST_GATE, HIGHEST_GATE) : 1;
        for (int i = 0; i < latents; i++) outputs[i] *= gate;
        quantise_latents(model->latent, level, outputs, latents, symbols);
        return;
    }
    softmax(outputs, count);
    if (model->ranked && model->ranked->codebook) {
        symbols[0] = nearest_entry(model->ranked->codebook, state, outputs);
    } else if (model->ranked) {
        quantise_runners_up(model, outputs, count, symbols);
    } else if (model->fixed->sends_floats) {
        for (int i = 0; i < count; i++) symbols[i] = dsr_bits_of(outputs[i]);
    } else {
        quantise_top_n(model, outputs, count, symbols);
    }
}

bool dsr_marks_pauses(const dsr_model *model) { return model->latent || model->silent_classes; }

bool dsr_is_pause(const dsr_model *model, const uint32_t *symbols) {
    if (!model->latent) return model->silent_classes && model->silent_classes[symbols[0]];
    for (int field = 1; field < model->fields; field++) {
        if (symbols[field]) return false;
    }
    return true;
}
