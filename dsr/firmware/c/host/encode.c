/* The client as a command for a PC. Unlike the library, it reads all of its input into memory. */
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dsr.h"

#define WAITING_FRAMES 4096
#define QUIET_SHIFT 10 /* 30 dB */

static const char USAGE[] =
    "usage: encode [OPTION...] [IN [OUT]]\n"
    "Encodes mono s16le samples at %d Hz as a .dsr stream. IN and OUT default to -, the standard streams.\n"
    "  --bit-rate N     for a model that has several\n"
    "  --messages       write a line of hex for each frame of a message, as `dsr send MODEL -` does\n"
    "  --max-bytes N    of such a frame (231)\n"
    "  --parity N       frames after each message (0)\n"
    "  --number N       of the first message (0)\n"
    "  --symbols        write a line of symbols for each frame of speech\n"
    "  --from-symbols   read such lines in place of samples\n";

typedef struct {
    int bit_rate;
    int max_bytes;
    int parity;
    int number;
    bool writes_messages;
    bool writes_symbols;
    bool reads_symbols;
    const char *paths[2];
} command;

typedef struct {
    int16_t *samples;
    size_t sample_count;
    uint32_t (*symbols)[DSR_FIELDS];
    size_t frames;
} recording;

static const dsr_model *const MODEL = &dsr_exported_model;

static void fail(const char *subject, const char *problem) {
    (void)fprintf(stderr, "error: %s: %s\n", subject, problem);
    exit(1);
}

/* Room for one more item, in an array that doubles whenever its length is a power of two. */
static void *with_room(void *items, size_t count, size_t item_size) {
    if (count & (count - 1)) return items;
    void *larger = realloc(items, (count ? 2 * count : 1) * item_size);
    if (!larger) fail("the input", "too long for this machine's memory; cut it up");
    return larger;
}

static int number_after(char **option) {
    char *end = NULL;
    const long number = option[1] ? strtol(option[1], &end, 10) : -1;
    if (number < 0 || number > INT_MAX || end == option[1] || *end) fail(option[0], "give it a whole number");
    return (int)number;
}

static command parse(char **words) {
    command given = {.max_bytes = 231, .paths = {"-", "-"}};
    int path_count = 0;
    for (; *words; words++) {
        if (!strcmp(*words, "--bit-rate")) given.bit_rate = number_after(words++);
        else if (!strcmp(*words, "--max-bytes")) given.max_bytes = number_after(words++);
        else if (!strcmp(*words, "--parity")) given.parity = number_after(words++);
        else if (!strcmp(*words, "--number")) given.number = number_after(words++);
        else if (!strcmp(*words, "--messages")) given.writes_messages = true;
        else if (!strcmp(*words, "--symbols")) given.writes_symbols = true;
        else if (!strcmp(*words, "--from-symbols")) given.reads_symbols = true;
        else if (!strcmp(*words, "--help") || !strcmp(*words, "-h")) exit(printf(USAGE, MODEL->sample_rate) < 0);
        else if (((*words)[0] == '-' && (*words)[1]) || path_count == 2) fail(*words, "not expected; see --help");
        else given.paths[path_count++] = *words;
    }
    return given;
}

static FILE *open_file(const char *path, const char *mode, FILE *standard) {
    FILE *file = strcmp(path, "-") ? fopen(path, mode) : standard;
    if (!file) fail(path, strerror(errno));
    return file;
}

static void keep_symbols(void *context, const uint32_t *symbols) {
    recording *speech = context;
    speech->symbols = with_room(speech->symbols, speech->frames, sizeof *speech->symbols);
    memcpy(speech->symbols[speech->frames++], symbols, sizeof *speech->symbols);
}

static void read_samples(FILE *input, const char *name, recording *speech) {
    uint8_t block[4096];
    for (size_t size; (size = fread(block, 1, sizeof block, input)) > 0;) {
        const bool has_header = size >= 4 && (!memcmp(block, "RIFF", 4) || !memcmp(block, "fLaC", 4));
        if (has_header && !speech->sample_count) fail(name, "it has a header; convert it to raw s16le samples");
        if (size % 2) fail(name, "it ends in half a sample; give raw s16le samples");
        for (size_t i = 0; i < size; i += 2) {
            speech->samples = with_room(speech->samples, speech->sample_count, sizeof *speech->samples);
            speech->samples[speech->sample_count++] = (int16_t)(block[i] | block[i + 1] << 8);
        }
    }
}

/* How many values a field can have. */
static uint64_t field_limit(int field) {
    if (MODEL->fixed && MODEL->silent_classes && !field) return (uint64_t)MODEL->network->output->rows;
    if (MODEL->fixed) return (uint64_t)1 << MODEL->fixed->widths[field];
    if (MODEL->ranked) return (uint64_t)(field % 2 ? MODEL->ranked->levels : MODEL->ranked->top)->symbols;
    return (uint64_t)(field ? MODEL->latent->values->symbols : MODEL->latent->levels);
}

static void read_symbols(FILE *input, const char *name, recording *speech) {
    uint32_t symbols[DSR_FIELDS] = {0};
    int field = 0;
    for (char word[16]; fscanf(input, "%15s", word) == 1;) {
        char *end = NULL;
        const unsigned long long symbol = strtoull(word, &end, 10);
        if (*end || symbol >= field_limit(field)) fail(name, "not this model's symbols; give what --symbols wrote");
        symbols[field] = (uint32_t)symbol;
        field = (field + 1) % DSR_FIELDS;
        if (!field) keep_symbols(speech, symbols);
    }
    if (field) fail(name, "its last frame is cut short; give what --symbols wrote");
}

static void write_symbols(const recording *speech, FILE *output) {
    for (size_t frame = 0; frame < speech->frames; frame++) {
        for (int field = 0; field < DSR_FIELDS; field++) {
            const unsigned long symbol = speech->symbols[frame][field];
            (void)fprintf(output, "%lu%c", symbol, field + 1 < DSR_FIELDS ? ' ' : '\n');
        }
    }
}

/* Errors in writing show when the file is closed. */
static void write_bytes(void *file, const uint8_t *bytes, size_t size) { (void)fwrite(bytes, 1, size, file); }

static void write_hex_line(void *file, const uint8_t *bytes, size_t size) {
    for (size_t i = 0; i < size; i++) (void)fprintf(file, "%02x", bytes[i]);
    (void)fputc('\n', file);
}

static void write_stream(const recording *speech, FILE *output) {
    const size_t packet_frames = MODEL->packet_frames ? (size_t)MODEL->packet_frames : speech->frames;
    uint8_t *payload = with_room(NULL, 0, DSR_PAYLOAD_BYTES(packet_frames));
    dsr_stream stream;
    dsr_stream_start(&stream, MODEL, write_bytes, output);
    for (size_t frame = 0; frame < speech->frames;) {
        dsr_packet packet;
        dsr_packet_start(&packet, MODEL, payload, DSR_PAYLOAD_BYTES(packet_frames));
        while (frame < speech->frames && packet.frames < packet_frames) {
            if (!dsr_packet_add(&packet, speech->symbols[frame])) break;
            frame++;
        }
        dsr_stream_add(&stream, &packet);
    }
    dsr_stream_finish(&stream);
    free(payload);
}

static int64_t energy_of(const recording *speech, size_t frame) {
    const size_t length = (size_t)(MODEL->sample_rate / 1000) * (size_t)MODEL->frame_ms;
    int64_t energy = 0;
    for (size_t i = frame * length; i < (frame + 1) * length && i < speech->sample_count; i++) {
        energy += (int64_t)speech->samples[i] * speech->samples[i];
    }
    return energy;
}

/* Where the symbols mark no pauses, those are the frames far under the loudest. */
static void write_messages(const recording *speech, const command *given, FILE *output) {
    static uint8_t buffer[DSR_SENDER_BYTES(DSR_MAX_FRAME_BYTES, DSR_MAX_PARITY, WAITING_FRAMES)];
    const dsr_sender_options options = {
        .max_bytes = (size_t)given->max_bytes,
        .parity = (size_t)given->parity,
        .number = (unsigned)given->number,
        .buffer = buffer,
        .buffer_size = sizeof buffer,
        .sink = write_hex_line,
        .context = output,
    };
    dsr_sender sender;
    if (!dsr_sender_start(&sender, MODEL, &options)) {
        fail("--max-bytes and --parity", "choose 8 to 1024 bytes, or from 13 with a parity of up to 16");
    }
    const bool goes_by_energy = !dsr_marks_pauses(MODEL) && speech->sample_count;
    int64_t loudest = 0;
    for (size_t frame = 0; goes_by_energy && frame < speech->frames; frame++) {
        if (energy_of(speech, frame) > loudest) loudest = energy_of(speech, frame);
    }
    for (size_t frame = 0; frame < speech->frames; frame++) {
        const uint32_t *symbols = speech->symbols[frame];
        const bool is_quiet = goes_by_energy && energy_of(speech, frame) <= loudest >> QUIET_SHIFT;
        if (!dsr_sender_push(&sender, symbols, is_quiet || dsr_is_pause(MODEL, symbols))) {
            fail("--max-bytes", "too few for this model's speech; give more");
        }
    }
    dsr_sender_finish(&sender);
}

int main(int count, char **words) {
    static dsr_client client;
    static recording speech;
    const command given = parse(count ? words + 1 : words);
    if (!dsr_client_start(&client, MODEL, given.bit_rate, keep_symbols, &speech)) {
        fail("--bit-rate", MODEL->latent ? "this model sends " DSR_BIT_RATES " bit/s; ask for one of those"
                                         : "this model has one rate only; leave the option out");
    }

    FILE *input = open_file(given.paths[0], "rb", stdin);
    if (given.reads_symbols) {
        read_symbols(input, given.paths[0], &speech);
    } else {
        read_samples(input, given.paths[0], &speech);
        dsr_client_push(&client, speech.samples, speech.sample_count);
        dsr_client_finish(&client);
    }
    if (ferror(input) || fclose(input)) fail(given.paths[0], strerror(errno));

    FILE *output = open_file(given.paths[1], "wb", stdout);
    if (given.writes_symbols) {
        write_symbols(&speech, output);
    } else if (given.writes_messages) {
        write_messages(&speech, &given, output);
    } else {
        write_stream(&speech, output);
    }
    if (ferror(output) || fclose(output)) fail(given.paths[1], strerror(errno));
    return 0;
}
