/* Cuts samples into windows, stacks their spectra into frames, and hides the network's delay. */
#include <string.h>

#include "dsr_internal.h"

#define DEFAULT_BIT_RATE 600

/* Each level's rate is measured, so a request may lie above the highest, up to the next hundred. */
static bool has_bit_rate(const dsr_latent_codec *codec, int bit_rate) {
    if (!codec || (float)bit_rate < codec->bit_rates[0]) return false;
    const int hundred_below = (bit_rate - 1) / 100 * 100;
    return (float)hundred_below < codec->bit_rates[codec->levels - 1];
}

/* The level with the highest rate at or under `bit_rate`; failing that, the lowest. */
static int level_for(const dsr_latent_codec *codec, int bit_rate) {
    int level = 0;
    while (level + 1 < codec->levels && codec->bit_rates[level + 1] <= (float)bit_rate) level++;
    return level;
}

bool dsr_client_start(dsr_client *client, const dsr_model *model, int bit_rate, dsr_symbol_sink *sink, void *context) {
    if (bit_rate && !has_bit_rate(model->latent, bit_rate)) return false;
    memset(client, 0, sizeof *client);
    client->model = model;
    client->sink = sink;
    client->context = context;
    if (model->latent) client->level = level_for(model->latent, bit_rate ? bit_rate : DEFAULT_BIT_RATE);
    dsr_start_network(model->network, &client->network);
    return true;
}

static void run_frame(dsr_client *client) {
    const dsr_model *model = client->model;
    float *outputs = dsr_step_network(model->network, &client->network, client->stacked);
    client->spectrum_count = 0;
    if (client->step_count < model->network->lookahead) {
        client->step_count++;
        return;
    }
    dsr_quantise(model, client->level, &client->network, outputs, client->symbols);
    client->sink(client->context, client->symbols);
}

static void run_window(dsr_client *client) {
    const dsr_filter_bank *bank = client->model->filter_bank;
    float *features = client->stacked + client->spectrum_count * bank->bands;
    dsr_extract_features(client->model, &client->features, client->samples, features);
    client->sample_count = bank->window - bank->hop;
    memmove(client->samples, client->samples + bank->hop, (size_t)client->sample_count * sizeof *client->samples);
    client->spectrum_count++;
    if (client->spectrum_count == client->model->stride) run_frame(client);
}

void dsr_client_push(dsr_client *client, const int16_t *samples, size_t count) {
    const int window = client->model->filter_bank->window;
    while (count) {
        const size_t missing = (size_t)(window - client->sample_count);
        const size_t taken = count < missing ? count : missing;
        memcpy(client->samples + client->sample_count, samples, taken * sizeof *samples);
        client->sample_count += (int)taken;
        samples += taken;
        count -= taken;
        if (taken == missing) run_window(client);
    }
}

/* The last spectrum stands in for the rest of its frame, and the last frame for the future. */
void dsr_client_finish(dsr_client *client) {
    const int bands = client->model->filter_bank->bands;
    if (client->spectrum_count) {
        for (int i = client->spectrum_count * bands; i < client->model->stride * bands; i++) {
            client->stacked[i] = client->stacked[i - bands];
        }
        run_frame(client);
    }
    if (!client->step_count) return;
    for (int step = 0; step < client->model->network->lookahead; step++) run_frame(client);
}
