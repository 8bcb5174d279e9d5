/* The range coder. It holds back the bytes that a carry could change, so that it never rewrites its output. */
#include "dsr_internal.h"

#define FULL_RANGE ((uint64_t)1 << 32)
#define MIN_RANGE ((uint64_t)1 << 24)

void dsr_start_coder(dsr_range_coder *coder, uint8_t *bytes, size_t capacity) {
    *coder = (dsr_range_coder){.capacity = capacity, .width = FULL_RANGE};
    coder->bytes = bytes;
}

/* Zeros at the end are not sent, so they may lie past the capacity. */
void dsr_append_byte(dsr_range_coder *coder, uint8_t byte) {
    if (coder->length < coder->capacity) coder->bytes[coder->length] = byte;
    coder->length++;
    if (byte) coder->size = coder->length;
}

/* Moves the top byte out of `low`, whose bit 32 is the carry. */
static void shift_byte(dsr_range_coder *coder) {
    const uint8_t carry = (uint8_t)(coder->low >> 32);
    const uint8_t top = (uint8_t)(coder->low >> 24);
    if (carry || top != 0xFF) {
        for (size_t i = 0; i < coder->held; i++) {
            dsr_append_byte(coder, (uint8_t)((i ? 0xFF : coder->first_held) + carry));
        }
        coder->held = 0;
    }
    if (!coder->held) coder->first_held = top;
    coder->held++;
    coder->low = coder->low % MIN_RANGE << 8;
}

void dsr_encode_share(dsr_range_coder *coder, uint32_t below, uint32_t frequency, uint32_t total) {
    const uint64_t unit = coder->width / total;
    coder->low += unit * below;
    coder->width = unit * frequency;
    while (coder->width < MIN_RANGE) {
        shift_byte(coder);
        coder->width <<= 8;
    }
}

void dsr_encode_symbol(dsr_range_coder *coder, const dsr_table *table, int context, uint32_t symbol) {
    const uint16_t *sums = table->sums + context * (table->symbols + 1);
    dsr_encode_share(coder, sums[symbol], (uint32_t)(sums[symbol + 1] - sums[symbol]), sums[table->symbols]);
}

/* Ends on the number in the range that has the most zero bytes at its end. */
void dsr_finish_coder(dsr_range_coder *coder) {
    const uint64_t rounding = (0 - coder->low) % FULL_RANGE;
    coder->low += rounding < coder->width ? rounding : rounding % MIN_RANGE;
    shift_byte(coder);
    shift_byte(coder);
}
