/* The constant description of a model. The generated dsr_weights.c fills it in; an application need not look inside. */
#ifndef DSR_MODEL_H
#define DSR_MODEL_H

#include <stdint.h>

#ifdef __GNUC__
#define DSR_WORD_ALIGNED __attribute__((aligned(4)))
#else
#define DSR_WORD_ALIGNED
#endif

/* A matrix is padded with zeros to multiples of these, so that the inner loops have no remainders. */
#define DSR_ROW_BLOCK 4
#define DSR_COLUMN_BLOCK 16

/* A fully connected layer with 8-bit weights. */
typedef struct {
    int rows;
    int columns;
    const int8_t *weights; /* (row, column), padded */
    const float *scales;   /* (row) the value of one step of the weights */
    const float *biases;   /* (row) */
} dsr_dense;

/* What a layer normalisation applies to its standardised input. */
typedef struct {
    const float *gains;
    const float *biases;
} dsr_layer_norm;

/* A convolution over two frames and `taps` bands, which halves the bands. */
typedef struct {
    int bands;
    int channels;
    int taps;
    const dsr_dense *kernel; /* columns are (frame, tap, channel) */
} dsr_convolution;

/* A residual time-delay layer over three frames. */
typedef struct {
    int sees_ahead;
    const dsr_layer_norm *norm; /* or NULL */
    const dsr_dense *taps;
    const dsr_dense *merge; /* back from a bottleneck, or NULL */
} dsr_tdnn;

/* A residual GRU. The rows of both matrices are the reset gate, the update gate and the candidate. */
typedef struct {
    const dsr_layer_norm *norm; /* or NULL */
    const dsr_dense *input;
    const dsr_dense *recurrent;
} dsr_gru;

typedef struct {
    int lookahead;
    const dsr_convolution *convolutions; /* two, or NULL */
    const dsr_dense *project;
    int layer_count;
    const dsr_tdnn *layers;
    const dsr_gru *gru;                /* before the middle layer */
    const dsr_layer_norm *output_norm; /* or NULL */
    const dsr_dense *output;
} dsr_network;

/* From a window of samples to the power in each mel band. */
typedef struct {
    int window;
    int hop;
    int fft_size;
    int bands;
    const float *taper;         /* (window) */
    const float *twiddles;      /* (fft_size / 2, 2) the real and imaginary parts of exp(-2 pi i k / fft_size) */
    const uint16_t *reversed;   /* (fft_size / 2) each index with its bits reversed */
    const uint16_t *first_bins; /* (band) */
    const uint16_t *bin_counts; /* (band) */
    const float *weights;       /* of each band's bins, end to end */
} dsr_filter_bank;

/* Log spectra relative to the running mean power of some of their bands. */
typedef struct {
    float pole;
    int first_band;
    int band_count;
    int is_robust; /* to beeps, clicks and squelch tails */
} dsr_gain_control;

/* Online mean and variance normalisation. */
typedef struct {
    const float *means;      /* (band) */
    const float *deviations; /* (band) */
    int has_running_mean;
    float pole;
    float prior_frames;
} dsr_normaliser;

/* The frequencies of a range code: for each context, the running sums from 0 to the total. */
typedef struct {
    int symbols;
    const uint16_t *sums; /* (context, symbols + 1) */
} dsr_table;

/* Scalar quantisation of latents, and their autoregressive prior. */
typedef struct {
    int levels;
    const float *bit_rates; /* (level) rising */
    const float *gains;     /* (level, latent) */
    int scale_rows;
    int mean_rows;
    const dsr_table *values;      /* the context is (scale row, mean row) */
    const dsr_table *activity;    /* after a pause, after an active frame, and at a packet's start */
    const int16_t *mean_weights;  /* (latent, 2 * latent) of the previous frame, then of this one */
    const int16_t *scale_weights; /* the same, of their magnitudes */
    const int16_t *scale_biases;  /* (level, latent) */
    const int16_t *start_biases;  /* (latent) */
} dsr_latent_codec;

/* Range-coded posteriors: the top class with its runners-up, or the nearest entry of a codebook. */
typedef struct {
    const dsr_dense *codebook;    /* or NULL */
    const float *edges;           /* (levels->symbols - 1) falling ratios to the top posterior */
    const dsr_table *top;         /* the context is the previous frame's; the last is a packet's start */
    const dsr_table *levels;      /* the context is (rank, previous level) */
    const dsr_table *lower_ranks; /* the context is the top class */
} dsr_ranked_codec;

/* Posteriors in fields of fixed widths: the highest few with their levels, or all as floats. */
typedef struct {
    const uint8_t *widths; /* (field) */
    int sends_floats;
    int edge_count;
    const float *edges; /* rising */
} dsr_fixed_codec;

typedef struct {
    const char *classes; /* these three are the contract */
    const char *codec;
    int frame_ms;
    int tag; /* starts the check of each message frame */
    int sample_rate;
    int stride;        /* windows for each frame */
    int fields;        /* symbols in a frame */
    int packet_frames; /* what the codec was trained for; 0 if any length is as good */
    const dsr_filter_bank *filter_bank;
    const dsr_gain_control *gain_control; /* one of these two */
    const dsr_normaliser *normaliser;
    const dsr_network *network;
    const dsr_latent_codec *latent; /* one of these three */
    const dsr_ranked_codec *ranked;
    const dsr_fixed_codec *fixed;
    const uint8_t *silent_classes; /* (class) whether it is a pause; NULL if frames do not start with a class */
} dsr_model;

#endif
