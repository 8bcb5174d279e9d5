/* The insides of the structs in dsr.h. They are declared here so that an application can allocate them. */
#ifndef DSR_STATE_H
#define DSR_STATE_H

#include <stddef.h>
#include <stdint.h>

#include "dsr_sizes.h"

/* A mean that forgets: the decayed sums of its values and of their count. */
typedef struct {
    float sum;
    float count;
} dsr_running_mean;

typedef struct {
    dsr_running_mean level;
    float root_sum; /* these three are the robust gain control's */
    float loud;     /* the mean power, weighted by itself */
    float peak;
    float band_sums[DSR_BANDS];
    float spectrum[DSR_FFT_SIZE];
    float power[DSR_FFT_SIZE / 2 + 1];
} dsr_feature_state;

typedef struct {
    int32_t sums[DSR_ROWS];
    int16_t activations[DSR_COLUMNS];
} dsr_dense_work;

typedef struct {
    /* Kept from frame to frame. */
    float past_input[DSR_CONVOLUTION_INPUTS];
    float past_map[DSR_MAP_VALUES];
    float past_hidden[DSR_LAYERS][2][DSR_WIDTH];
    float recurrent[DSR_WIDTH];
    /* Working space. */
    float maps[2][DSR_MAP_VALUES];
    float hidden[DSR_WIDTH];
    float spliced[DSR_COLUMNS];
    float products[2][DSR_ROWS];
    dsr_dense_work work;
} dsr_network_state;

/* Bytes are only ever appended, so a copy of this struct is a point to go back to. */
typedef struct {
    uint8_t *bytes;
    size_t capacity;
    size_t length; /* counts those past the capacity too */
    size_t size;   /* without the zeros at the end */
    uint64_t low;
    uint64_t width;
    size_t held; /* bytes that a carry may still change: `first_held`, then 0xFF for each other one */
    uint8_t first_held;
} dsr_range_coder;

#endif
