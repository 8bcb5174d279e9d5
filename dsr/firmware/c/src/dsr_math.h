/* Logarithm and exponential, good to about a part in a million. Those of C libraries differ in their last bits, and
 * would let two machines send different symbols for the same samples. */
#ifndef DSR_MATH_H
#define DSR_MATH_H

#include <string.h>

#include "dsr_internal.h"

#define DSR_LN_2 0.69314718f
#define DSR_MANTISSA_BITS 23
#define DSR_EXPONENT_BIAS 127

static inline uint32_t dsr_bits_of(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static inline float dsr_float_of(uint32_t bits) {
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static inline float dsr_clamp(float value, float lowest, float highest) {
    const float raised = value > lowest ? value : lowest;
    return raised < highest ? raised : highest;
}

/* Of a value of 1 or more. It is 2^exponent times a mantissa near 1, whose logarithm is 2 artanh(ratio). */
static inline float dsr_log(float value) {
    const uint32_t exponent = (dsr_bits_of(value) - dsr_bits_of(0.70710678f)) >> DSR_MANTISSA_BITS;
    const float mantissa = dsr_float_of(dsr_bits_of(value) - (exponent << DSR_MANTISSA_BITS));
    const float ratio = (mantissa - 1) / (mantissa + 1);
    const float square = ratio * ratio;
    const float series = 2 + square * (2.0f / 3 + square * (2.0f / 5 + square * (2.0f / 7)));
    return (float)(int)exponent * DSR_LN_2 + ratio * series;
}

/* A power of two, times the Taylor series of what is left. */
static inline float dsr_exp(float value) {
    const float bounded = dsr_clamp(value, -80, 80);
    const int exponent = (int)(bounded * (1 / DSR_LN_2) + (DSR_EXPONENT_BIAS + 0.5f));
    const float rest = bounded - (float)(exponent - DSR_EXPONENT_BIAS) * DSR_LN_2;
    const float tail = 1.0f / 6 + rest * (1.0f / 24 + rest * (1.0f / 120 + rest * (1.0f / 720)));
    const float series = 1 + rest * (1 + rest * (0.5f + rest * tail));
    return series * dsr_float_of((uint32_t)exponent << DSR_MANTISSA_BITS);
}

static inline float dsr_sigmoid(float value) { return 1 / (1 + dsr_exp(-value)); }

static inline float dsr_tanh(float value) { return 2 * dsr_sigmoid(2 * value) - 1; }

#endif
