/* Writes the frames of a message for the samples on standard input, which it pushes in chunks of random lengths.
 * The arguments are a seed, or 0 for whole blocks, and how many frames may wait in the sender. Each chunk and buffer is
 * a heap block of its own, so that the address sanitiser sees any step outside it. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dsr.h"

#define MAX_BYTES 64
#define BLOCK_SAMPLES 1000

static void print_frame(void *context, const uint8_t *bytes, size_t size) {
    for (size_t i = 0; i < size; i++) fprintf(context, "%02x", bytes[i]);
    fprintf(context, "\n");
}

static void take_symbols(void *sender, const uint32_t *symbols) {
    if (!dsr_sender_push(sender, symbols, dsr_is_pause(&dsr_exported_model, symbols))) abort();
}

int main(int count, char **words) {
    if (count != 3) return 2;
    const unsigned seed = (unsigned)atoi(words[1]);
    const size_t buffer_size = DSR_SENDER_BYTES(MAX_BYTES, 1, (size_t)atoi(words[2]));
    const dsr_sender_options options = {MAX_BYTES, 1, 0, malloc(buffer_size), buffer_size, print_frame, stdout};
    dsr_client *client = malloc(sizeof *client);
    dsr_sender *sender = malloc(sizeof *sender);
    memset(client, (int)seed, sizeof *client);
    memset(sender, (int)seed, sizeof *sender);
    memset(options.buffer, (int)seed, buffer_size);
    if (!dsr_sender_start(sender, &dsr_exported_model, &options)) return 1;
    if (!dsr_client_start(client, &dsr_exported_model, 0, take_symbols, sender)) return 1;

    srand(seed);
    while (!feof(stdin)) {
        const size_t length = seed ? (size_t)(rand() % BLOCK_SAMPLES >> rand() % 10) : BLOCK_SAMPLES;
        int16_t *chunk = malloc(length * sizeof *chunk + 1);
        dsr_client_push(client, chunk, fread(chunk, sizeof *chunk, length, stdin));
        free(chunk);
    }
    dsr_client_finish(client);
    dsr_sender_finish(sender);
    free(options.buffer);
    free(sender);
    free(client);
    return 0;
}
