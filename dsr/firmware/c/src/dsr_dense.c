/* Matrix products of 8-bit weights and 16-bit activations, where nearly all the time goes. The sums are exact, so both
 * inner loops give the same results. The one for Cortex-M needs more registers than -O0 leaves, and DSR_PORTABLE
 * turns it off too. */
#include "dsr_math.h"

#define LARGEST_WEIGHT 127
#define SMALLEST_PEAK 1e-20f

#if defined(__ARM_FEATURE_DSP) && defined(__thumb2__) && defined(__GNUC__) && !defined(__ARM_NEON) && \
    !defined(__ARM_BIG_ENDIAN) && defined(__OPTIMIZE__) && !defined(DSR_PORTABLE)

/* SXTB16 widens bytes 0 and 2 of a word of weights, or bytes 1 and 3. So each four activations go as 0, 2, 1, 3. */
static void arrange(int16_t *activations, int columns) {
    for (int i = 0; i < columns; i += 4) {
        const int16_t second = activations[i + 1];
        activations[i + 1] = activations[i + 2];
        activations[i + 2] = second;
    }
}

/* Four columns of one row: two products in each SMLAD. */
#define ROW(sum, address)                               \
    "ldr %[odd], " address "\n"                         \
    "sxtb16 %[even], %[odd]\n"                          \
    "sxtb16 %[odd], %[odd], ror #8\n"                   \
    "smlad %[" sum "], %[even], %[x02], %[" sum "]\n"   \
    "smlad %[" sum "], %[odd], %[x13], %[" sum "]\n"

/* Four columns of four rows, which share one load of the activations. */
#define FOUR_COLUMNS                        \
    "ldrd %[x02], %[x13], [%[x]], #8\n"     \
    ROW("sum1", "[%[row0], %[columns]]")    \
    ROW("sum0", "[%[row0]], #4")            \
    ROW("sum3", "[%[row2], %[columns]]")    \
    ROW("sum2", "[%[row2]], #4")

/* In assembly, since compilers neither fold the rotation into SXTB16 nor keep all this in registers. */
static void multiply_rows(const int8_t *weights, const int16_t *activations, int columns, int32_t *sums) {
    const int8_t *row0 = weights;
    const int8_t *row2 = weights + 2 * columns;
    const int16_t *end = activations + columns;
    int32_t sum0 = 0, sum1 = 0, sum2 = 0, sum3 = 0;
    int32_t x02, x13, even, odd;
    __asm__("1:\n" FOUR_COLUMNS FOUR_COLUMNS FOUR_COLUMNS FOUR_COLUMNS
            "ldr %[odd], %[end]\n"
            "cmp %[x], %[odd]\n"
            "bne 1b\n"
            : [sum0] "+&r"(sum0), [sum1] "+&r"(sum1), [sum2] "+&r"(sum2), [sum3] "+&r"(sum3), [row0] "+&r"(row0),
              [row2] "+&r"(row2), [x] "+&r"(activations), [x02] "=&r"(x02), [x13] "=&r"(x13), [even] "=&r"(even),
              [odd] "=&r"(odd)
            : [columns] "r"(columns), [end] "m"(end)
            : "cc", "memory");
    sums[0] = sum0;
    sums[1] = sum1;
    sums[2] = sum2;
    sums[3] = sum3;
}

#else

static void arrange(const int16_t *activations, int columns) {
    (void)activations;
    (void)columns;
}

/* Compilers turn this into the multiply-and-add instructions of SSE2, NEON and the like. */
static void multiply_rows(const int8_t *weights, const int16_t *activations, int columns, int32_t *sums) {
    const int8_t *row1 = weights + columns;
    const int8_t *row2 = row1 + columns;
    const int8_t *row3 = row2 + columns;
    int32_t sum0 = 0, sum1 = 0, sum2 = 0, sum3 = 0;
    for (int i = 0; i < columns; i++) {
        sum0 += weights[i] * activations[i];
        sum1 += row1[i] * activations[i];
        sum2 += row2[i] * activations[i];
        sum3 += row3[i] * activations[i];
    }
    sums[0] = sum0;
    sums[1] = sum1;
    sums[2] = sum2;
    sums[3] = sum3;
}

#endif

/* The largest magnitude. Magnitudes are in the same order as their bits, which are quicker to compare. */
static float peak_of(const float *values, int count) {
    int32_t peak = (int32_t)dsr_bits_of(SMALLEST_PEAK);
    for (int i = 0; i < count; i++) {
        const int32_t magnitude = (int32_t)(dsr_bits_of(values[i]) & INT32_MAX);
        peak = magnitude > peak ? magnitude : peak;
    }
    return dsr_float_of((uint32_t)peak);
}

/* Rounds the input to as many steps as cannot overflow a row's sum, and gives the value of one step. */
static float quantise_input(const float *input, int count, int16_t *activations) {
    const int32_t safe_steps = INT32_MAX / LARGEST_WEIGHT / count;
    const float steps = (float)(safe_steps < INT16_MAX ? safe_steps : INT16_MAX);
    const float peak = peak_of(input, count);
    const float gain = steps / peak;
    for (int i = 0; i < count; i++) {
        activations[i] = (int16_t)((int32_t)(input[i] * gain + 32768.5f) - 32768); /* a cast rounds down only above 0 */
    }
    return peak / steps;
}

void dsr_apply_dense(const dsr_dense *layer, const float *input, dsr_dense_work *work, float *output) {
    const int columns = (layer->columns + DSR_COLUMN_BLOCK - 1) & ~(DSR_COLUMN_BLOCK - 1);
    const float step = quantise_input(input, layer->columns, work->activations);
    for (int i = layer->columns; i < columns; i++) work->activations[i] = 0;
    arrange(work->activations, columns);
    for (int row = 0; row < layer->rows; row += DSR_ROW_BLOCK) {
        multiply_rows(layer->weights + row * columns, work->activations, columns, work->sums + row);
    }
    for (int row = 0; row < layer->rows; row++) {
        output[row] = (float)work->sums[row] * step * layer->scales[row] + layer->biases[row];
    }
}
