/* What the library's files share. */
#ifndef DSR_INTERNAL_H
#define DSR_INTERNAL_H

#include "dsr.h"

/* Machines agree to the bit only if none fuses a product and a sum into one rounding. */
#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(__GNUC__) && !defined(__STRICT_ANSI__)
#pragma GCC optimize("fp-contract=off")
#endif

/* One window of samples to `bands` normalised log powers. */
void dsr_extract_features(const dsr_model *model, dsr_feature_state *state, const int16_t *window, float *features);

/* `output` may be `input`. */
void dsr_apply_dense(const dsr_dense *layer, const float *input, dsr_dense_work *work, float *output);

void dsr_start_network(const dsr_network *network, dsr_network_state *state);

/* One step. The outputs are `lookahead` frames late, and lie in `state->products[0]`. */
float *dsr_step_network(const dsr_network *network, dsr_network_state *state, const float *input);

/* The network's outputs to a frame's symbols. It overwrites the outputs, and uses the network's working space. */
void dsr_quantise(const dsr_model *model, int level, dsr_network_state *state, float *outputs, uint32_t *symbols);

/* Updates the register of zlib's CRC-32. It starts as all ones, and is inverted at the end. */
uint32_t dsr_add_to_crc(uint32_t crc, const uint8_t *bytes, size_t size);

void dsr_start_coder(dsr_range_coder *coder, uint8_t *bytes, size_t capacity);
void dsr_append_byte(dsr_range_coder *coder, uint8_t byte);
void dsr_encode_share(dsr_range_coder *coder, uint32_t below, uint32_t frequency, uint32_t total);
void dsr_encode_symbol(dsr_range_coder *coder, const dsr_table *table, int context, uint32_t symbol);
void dsr_finish_coder(dsr_range_coder *coder);

#endif
