/* The network, a frame at a time: convolutions if it has them, then residual TDNN layers with a GRU in their middle. */
#include <math.h>

#include "dsr_math.h"

#define NORM_EPSILON 1e-5f

/* Where a frame keeps the value of a band and a channel. */
typedef struct {
    int band_step;
    int channel_step;
} frame_layout;

static void copy(float *target, const float *source, int count) {
    memcpy(target, source, (size_t)count * sizeof *target);
}

static void rectify(float *values, int count) {
    for (int i = 0; i < count; i++) values[i] = values[i] > 0 ? values[i] : 0;
}

/* Layer normalisation, or a plain copy if `norm` is NULL. */
static void normalise(const dsr_layer_norm *norm, const float *input, int count, float *output) {
    if (!norm) {
        copy(output, input, count);
        return;
    }
    float sum = 0;
    for (int i = 0; i < count; i++) sum += input[i];
    const float mean = sum / (float)count;
    float squares = 0;
    for (int i = 0; i < count; i++) squares += (input[i] - mean) * (input[i] - mean);
    const float scale = 1 / sqrtf(squares / (float)count + NORM_EPSILON);
    for (int i = 0; i < count; i++) output[i] = (input[i] - mean) * scale * norm->gains[i] + norm->biases[i];
}

/* Appends to `patch` the taps around one band of a frame, with zeros beyond its edges. */
static float *gather(const dsr_convolution *layer, frame_layout layout, const float *frame, int centre, float *patch) {
    for (int band = centre - layer->taps / 2; band <= centre + layer->taps / 2; band++) {
        const bool is_inside = band >= 0 && band < layer->bands;
        for (int channel = 0; channel < layer->channels; channel++) {
            *patch++ = is_inside ? frame[band * layout.band_step + channel * layout.channel_step] : 0;
        }
    }
    return patch;
}

/* Gives a map (band, channel), and leaves `frame` in `past`. */
static void convolve(const dsr_convolution *layer, frame_layout layout, dsr_network_state *state, float *past,
                     const float *frame, float *map) {
    for (int centre = 0; centre < layer->bands; centre += 2) {
        float *second_half = gather(layer, layout, past, centre, state->spliced);
        gather(layer, layout, frame, centre, second_half);
        dsr_apply_dense(layer->kernel, state->spliced, &state->work, map);
        rectify(map, layer->kernel->rows);
        map += layer->kernel->rows;
    }
    copy(past, frame, layer->bands * layer->channels);
}

/* The first convolution's channels are the stacked spectra. */
static const float *apply_convolutions(const dsr_convolution *layers, dsr_network_state *state, const float *input) {
    const frame_layout stacked = {.band_step = 1, .channel_step = layers[0].bands};
    const frame_layout mapped = {.band_step = layers[1].channels, .channel_step = 1};
    convolve(&layers[0], stacked, state, state->past_input, input, state->maps[0]);
    convolve(&layers[1], mapped, state, state->past_map, state->maps[0], state->maps[1]);
    return state->maps[1];
}

static void apply_gru(const dsr_gru *gru, dsr_network_state *state, int width) {
    float *from_input = state->products[0];
    float *from_past = state->products[1];
    normalise(gru->norm, state->hidden, width, state->spliced);
    dsr_apply_dense(gru->input, state->spliced, &state->work, from_input);
    dsr_apply_dense(gru->recurrent, state->recurrent, &state->work, from_past);
    for (int i = 0; i < width; i++) {
        const float reset = dsr_sigmoid(from_input[i] + from_past[i]);
        const float update = dsr_sigmoid(from_input[width + i] + from_past[width + i]);
        const float candidate = dsr_tanh(from_input[2 * width + i] + reset * from_past[2 * width + i]);
        state->recurrent[i] = candidate + update * (state->recurrent[i] - candidate);
        state->hidden[i] += state->recurrent[i];
    }
}

/* `past` is the layer's last two inputs, the older first. */
static void apply_tdnn(const dsr_tdnn *layer, dsr_network_state *state, float past[2][DSR_WIDTH], int width) {
    float *change = state->products[0];
    normalise(layer->norm, past[0], width, state->spliced);
    normalise(layer->norm, past[1], width, state->spliced + width);
    normalise(layer->norm, state->hidden, width, state->spliced + 2 * width);
    dsr_apply_dense(layer->taps, state->spliced, &state->work, change);
    rectify(change, layer->taps->rows);
    if (layer->merge) dsr_apply_dense(layer->merge, change, &state->work, change);

    copy(past[0], past[1], width);
    copy(past[1], state->hidden, width);
    const float *residual = layer->sees_ahead ? past[0] : past[1];
    for (int i = 0; i < width; i++) state->hidden[i] = residual[i] + change[i];
}

void dsr_start_network(const dsr_network *network, dsr_network_state *state) {
    memset(state, 0, sizeof *state);
    if (!network->convolutions) return;
    /* The time before the start has inputs of zero, of which the first convolution makes its rectified biases. */
    const dsr_dense *first = network->convolutions[0].kernel;
    const int bands = network->convolutions[1].bands;
    for (int band = 0; band < bands; band++) copy(state->past_map + band * first->rows, first->biases, first->rows);
    rectify(state->past_map, bands * first->rows);
}

float *dsr_step_network(const dsr_network *network, dsr_network_state *state, const float *input) {
    const int width = network->project->rows;
    if (network->convolutions) input = apply_convolutions(network->convolutions, state, input);
    dsr_apply_dense(network->project, input, &state->work, state->hidden);
    for (int layer = 0; layer < network->layer_count; layer++) {
        if (layer == network->layer_count / 2) apply_gru(network->gru, state, width);
        apply_tdnn(&network->layers[layer], state, state->past_hidden[layer], width);
    }
    normalise(network->output_norm, state->hidden, width, state->spliced);
    dsr_apply_dense(network->output, state->spliced, &state->work, state->products[0]);
    return state->products[0];
}
