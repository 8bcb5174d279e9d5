/* The front end: a log mel filter bank, then gain control or mean and variance normalisation. */
#include <math.h>

#include "dsr_math.h"

#define PRE_EMPHASIS 0.97f
#define POWER_FLOOR 1.0f /* in squared steps of a sample */
#define NOISE_PRIME 101
#define NOISE_SPAN 32.0f
#define GAIN_FLOOR (-12.0f) /* nats under the mean power */
#define GAIN_CENTRE (-4.0f)
#define GAIN_SPREAD 3.0f
#define RELEASE 0.35f /* nats a frame, at the fastest */
#define BRIEF_FRAMES 8.0f
#define LEAST_STEADY 0.65f
#define FULLY_STEADY 0.8f
#define DEVIATION_LIMIT 6.0f

/* The samples as floats, and their mean. Digital silence, which no network has heard, becomes faint noise. */
static float read_window(const int16_t *window, int count, float *samples) {
    int32_t sum = 0;
    int32_t any_bits = 0;
    for (int i = 0; i < count; i++) {
        samples[i] = window[i];
        sum += window[i];
        any_bits |= window[i];
    }
    if (any_bits) return (float)sum / (float)count;

    float noise_sum = 0;
    for (int i = 0; i < count; i++) {
        samples[i] = ((float)(i * i % NOISE_PRIME) / NOISE_PRIME - 0.5f) * NOISE_SPAN;
        noise_sum += samples[i];
    }
    return noise_sum / (float)count;
}

/* Removes the mean, pre-emphasises, tapers, and pads with zeros. */
static void shape_window(const dsr_filter_bank *bank, float mean, float *samples) {
    float previous = samples[0] - mean;
    for (int i = 0; i < bank->window; i++) {
        const float sample = samples[i] - mean;
        samples[i] = (sample - PRE_EMPHASIS * previous) * bank->taper[i];
        previous = sample;
    }
    for (int i = bank->window; i < bank->fft_size; i++) samples[i] = 0;
}

/* A radix-2 FFT, in place, of `fft_size` / 2 pairs of a real and an imaginary part. The bins come out in bit-reversed
 * order. */
static void transform(const dsr_filter_bank *bank, float *values) {
    const int size = bank->fft_size;
    for (int span = size / 2, step = 4; span > 2; span /= 2, step *= 2) {
        const float *twiddle = bank->twiddles;
        for (int offset = 0; offset < span; offset += 2, twiddle += step) {
            const float cosine = twiddle[0];
            const float sine = twiddle[1];
            for (int start = offset; start < size; start += 2 * span) {
                float *upper = values + start;
                float *lower = upper + span;
                const float real = upper[0] - lower[0];
                const float imaginary = upper[1] - lower[1];
                upper[0] += lower[0];
                upper[1] += lower[1];
                lower[0] = real * cosine - imaginary * sine;
                lower[1] = real * sine + imaginary * cosine;
            }
        }
    }
    /* The last stage's twiddle is 1. */
    for (float *pair = values; pair < values + size; pair += 4) {
        const float real = pair[0] - pair[2];
        const float imaginary = pair[1] - pair[3];
        pair[0] += pair[2];
        pair[1] += pair[3];
        pair[2] = real;
        pair[3] = imaginary;
    }
}

/* The even samples went in as real parts and the odd ones as imaginary parts. This parts their spectra, and joins them
 * into that of the whole window, two bins at a time. */
static void power_spectrum(const dsr_filter_bank *bank, const float *values, float *power) {
    const int half = bank->fft_size / 2;
    for (int bin = 0; bin <= half / 2; bin++) {
        const float *own = values + 2 * bank->reversed[bin];
        const float *mirror = values + 2 * bank->reversed[(half - bin) & (half - 1)];
        const float *twiddle = bank->twiddles + 2 * bin;
        const float even_real = own[0] + mirror[0];
        const float even_imaginary = own[1] - mirror[1];
        const float odd_real = own[1] + mirror[1];
        const float odd_imaginary = mirror[0] - own[0];
        const float turned_real = odd_real * twiddle[0] - odd_imaginary * twiddle[1];
        const float turned_imaginary = odd_real * twiddle[1] + odd_imaginary * twiddle[0];
        const float sum_real = even_real + turned_real;
        const float sum_imaginary = even_imaginary + turned_imaginary;
        const float difference_real = even_real - turned_real;
        const float difference_imaginary = even_imaginary - turned_imaginary;
        power[bin] = (sum_real * sum_real + sum_imaginary * sum_imaginary) / 4;
        power[half - bin] = (difference_real * difference_real + difference_imaginary * difference_imaginary) / 4;
    }
}

static void apply_filters(const dsr_filter_bank *bank, const float *power, float *bands) {
    const float *weights = bank->weights;
    for (int band = 0; band < bank->bands; band++) {
        const float *bins = power + bank->first_bins[band];
        const int count = bank->bin_counts[band];
        float sum = POWER_FLOOR;
        for (int i = 0; i < count; i++) sum += weights[i] * bins[i];
        bands[band] = sum;
        weights += count;
    }
}

static float mean_of(const float *values, int count) {
    float sum = 0;
    for (int i = 0; i < count; i++) sum += values[i];
    return sum / (float)count;
}

static float update_mean(dsr_running_mean *mean, float pole, float value) {
    mean->sum = pole * mean->sum + value;
    mean->count = pole * mean->count + 1;
    return mean->sum / mean->count;
}

static float larger(float first, float second) { return first > second ? first : second; }

/* Updates the mean power, and holds it under a peak follower. That falls fast if the mean rests on a few frames, or on
 * frames of equal power. What is cut from the mean is forgotten. */
static float update_robust_mean(dsr_feature_state *state, float pole, float power) {
    dsr_running_mean *sums = &state->level;
    const float uncut = update_mean(sums, pole, power);
    state->root_sum = pole * state->root_sum + sqrtf(power);
    state->loud += (power - state->loud) * (power / sums->sum);
    const float amplitude = sums->sum / state->root_sum;
    const float brevity = BRIEF_FRAMES * amplitude / state->root_sum;
    const float steadiness = amplitude * amplitude / state->loud;
    const float haste = larger(brevity * brevity, (steadiness - LEAST_STEADY) / (FULLY_STEADY - LEAST_STEADY));
    state->peak = larger(power, state->peak * dsr_exp(-RELEASE * dsr_clamp(haste, 0, 1)));
    if (uncut <= state->peak) return uncut;

    const float cut = state->peak / uncut;
    sums->count *= sqrtf(cut);
    sums->sum = state->peak * sums->count;
    state->root_sum *= cut;
    state->loud *= cut;
    return state->peak;
}

/* Band powers to features. */
static void control_gain(const dsr_gain_control *control, dsr_feature_state *state, int count, float *bands) {
    const float power = mean_of(bands + control->first_band, control->band_count);
    const float level = dsr_log(control->is_robust ? update_robust_mean(state, control->pole, power)
                                                   : update_mean(&state->level, control->pole, power));
    for (int band = 0; band < count; band++) {
        const float relative = dsr_log(bands[band]) - level;
        bands[band] = ((relative > GAIN_FLOOR ? relative : GAIN_FLOOR) - GAIN_CENTRE) / GAIN_SPREAD;
    }
}

/* Band powers to features. */
static void normalise(const dsr_normaliser *normaliser, dsr_feature_state *state, int count, float *bands) {
    for (int band = 0; band < count; band++) bands[band] = dsr_log(bands[band]);
    float level = 0;
    if (normaliser->has_running_mean) level = update_mean(&state->level, normaliser->pole, mean_of(bands, count));
    for (int band = 0; band < count; band++) {
        const float standard = (bands[band] - level - normaliser->means[band]) / normaliser->deviations[band];
        bands[band] = dsr_clamp(standard, -DEVIATION_LIMIT, DEVIATION_LIMIT);
    }
    if (!normaliser->has_running_mean) return;
    for (int band = 0; band < count; band++) {
        state->band_sums[band] = normaliser->pole * state->band_sums[band] + bands[band];
        bands[band] -= state->band_sums[band] / (state->level.count + normaliser->prior_frames);
    }
}

void dsr_extract_features(const dsr_model *model, dsr_feature_state *state, const int16_t *window, float *features) {
    const dsr_filter_bank *bank = model->filter_bank;
    const float mean = read_window(window, bank->window, state->spectrum);
    shape_window(bank, mean, state->spectrum);
    transform(bank, state->spectrum);
    power_spectrum(bank, state->spectrum, state->power);
    apply_filters(bank, state->power, features);
    if (model->gain_control) {
        control_gain(model->gain_control, state, bank->bands, features);
    } else {
        normalise(model->normaliser, state, bank->bands, features);
    }
}
