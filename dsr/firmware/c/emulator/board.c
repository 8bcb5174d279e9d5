/* The client on an emulated Cortex-M4, with no operating system.
 *
 * It reads samples.s16 from QEMU's folder, writes stream.dsr and the frames of a message to frames.hex, and prints what
 * that took. Under `-icount shift=0` an instruction lasts a nanosecond, so the board's timer counts instructions.
 */
#include <string.h>

#include "dsr.h"

#define CHUNK_SAMPLES 160
#define MAX_BYTES 231
#define PACKET_FRAMES (DSR_PACKET_FRAMES ? DSR_PACKET_FRAMES : 8)
#define STACK_PAINT 0xA5
#define PAINTED_BYTES 65536
#define INSTRUCTIONS_PER_TICK 40 /* of a 25 MHz timer */

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define TIMER_CONTROL (*(volatile uint32_t *)0x40000000)
#define TIMER_VALUE (*(volatile uint32_t *)0x40000004)

/* Arm's semihosting calls. */
enum { HOST_OPEN = 1, HOST_PRINT = 4, HOST_WRITE = 5, HOST_READ = 6, HOST_EXIT = 0x18 };
enum { READ_BINARY = 1, WRITE_BINARY = 5 };
enum { EXIT_FAILED = 0x20023, EXIT_DONE = 0x20026 };

extern uint8_t data_image[], data_start[], data_end[], bss_start[], bss_end[], flash_end[], stack_top[];

static dsr_client client;
static dsr_packet packet;
static dsr_stream stream;
static dsr_sender sender;
static uint8_t payload[DSR_PAYLOAD_BYTES(PACKET_FRAMES)];
static uint8_t frames[DSR_SENDER_BYTES(MAX_BYTES, 0, 4)];

static uintptr_t call_host(uintptr_t operation, uintptr_t argument) {
    register uintptr_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static void print(const char *text) { call_host(HOST_PRINT, (uintptr_t)text); }

static void print_figure(const char *name, uint64_t figure) {
    char digits[24] = {0};
    char *first = digits + sizeof digits - 1;
    do {
        *--first = (char)('0' + figure % 10);
        figure /= 10;
    } while (figure);
    print(name);
    print(" ");
    print(first);
    print("\n");
}

static void fail(void) {
    print("error: the board failed; is samples.s16 in this folder?\n");
    call_host(HOST_EXIT, EXIT_FAILED);
}

static uintptr_t open_file(const char *name, uintptr_t mode) {
    const uintptr_t arguments[] = {(uintptr_t)name, mode, strlen(name)};
    const uintptr_t file = call_host(HOST_OPEN, (uintptr_t)arguments);
    if (file == UINTPTR_MAX) fail();
    return file;
}

/* Gives the bytes that were moved. */
static size_t transfer(uintptr_t operation, uintptr_t file, const void *bytes, size_t size) {
    const uintptr_t arguments[] = {file, (uintptr_t)bytes, size};
    return size - call_host(operation, (uintptr_t)arguments);
}

static void write_bytes(void *file, const uint8_t *bytes, size_t size) {
    transfer(HOST_WRITE, *(uintptr_t *)file, bytes, size);
}

static void write_hex_line(void *file, const uint8_t *bytes, size_t size) {
    static const uint8_t digits[] = "0123456789abcdef";
    for (size_t i = 0; i < size; i++) {
        const uint8_t pair[] = {digits[bytes[i] >> 4], digits[bytes[i] & 15]};
        write_bytes(file, pair, sizeof pair);
    }
    write_bytes(file, (const uint8_t *)"\n", 1);
}

static void take_symbols(void *context, const uint32_t *symbols) {
    const dsr_model *model = &dsr_exported_model;
    (void)context;
    dsr_sender_push(&sender, symbols, dsr_is_pause(model, symbols));
    dsr_packet_add(&packet, symbols);
    if (packet.frames == PACKET_FRAMES) {
        dsr_stream_add(&stream, &packet);
        dsr_packet_start(&packet, model, payload, sizeof payload);
    }
}

/* Gives the number of samples. */
static size_t encode(void) {
    const dsr_model *model = &dsr_exported_model;
    const uintptr_t sample_file = open_file("samples.s16", READ_BINARY);
    uintptr_t stream_file = open_file("stream.dsr", WRITE_BINARY);
    uintptr_t frame_file = open_file("frames.hex", WRITE_BINARY);
    const dsr_sender_options options = {
        .max_bytes = MAX_BYTES,
        .buffer = frames,
        .buffer_size = sizeof frames,
        .sink = write_hex_line,
        .context = &frame_file,
    };
    dsr_client_start(&client, model, 0, take_symbols, NULL);
    dsr_sender_start(&sender, model, &options);
    dsr_packet_start(&packet, model, payload, sizeof payload);
    dsr_stream_start(&stream, model, write_bytes, &stream_file);

    size_t total = 0;
    int16_t samples[CHUNK_SAMPLES];
    for (size_t count; (count = transfer(HOST_READ, sample_file, samples, sizeof samples) / sizeof *samples) > 0;) {
        dsr_client_push(&client, samples, count);
        total += count;
    }
    dsr_client_finish(&client);
    dsr_sender_finish(&sender);
    dsr_stream_add(&stream, &packet);
    dsr_stream_finish(&stream);
    return total;
}

/* It is kept apart from `reset`, so that no float is touched before the FPU is on. */
__attribute__((noinline)) static void measure(void) {
    volatile uint8_t *deepest = (volatile uint8_t *)((uintptr_t)stack_top - PAINTED_BYTES);
    uintptr_t stack_pointer;
    __asm__ volatile("mov %0, sp" : "=r"(stack_pointer));
    for (volatile uint8_t *byte = deepest; (uintptr_t)byte < stack_pointer; byte++) *byte = STACK_PAINT;

    TIMER_VALUE = UINT32_MAX;
    TIMER_CONTROL = 1;
    const size_t samples = encode();
    const uint32_t ticks = UINT32_MAX - TIMER_VALUE;

    while (*deepest == STACK_PAINT) deepest++;
    print_figure("samples", samples);
    print_figure("instructions", (uint64_t)ticks * INSTRUCTIONS_PER_TICK);
    print_figure("flash_bytes", (uintptr_t)flash_end);
    print_figure("static_bytes", (uintptr_t)bss_end - (uintptr_t)data_start);
    print_figure("stack_bytes", (uintptr_t)stack_top - (uintptr_t)deepest);
    print_figure("client_bytes", sizeof client);
}

void reset(void);

void reset(void) {
    COPROCESSOR_ACCESS |= 0xFu << 20;
    __asm__ volatile("dsb\nisb" ::: "memory");
    memcpy(data_start, data_image, (uintptr_t)data_end - (uintptr_t)data_start);
    memset(bss_start, 0, (uintptr_t)bss_end - (uintptr_t)bss_start);
    measure();
    call_host(HOST_EXIT, EXIT_DONE);
}

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*handlers[3])(void); /* reset, NMI and hard fault */
} VECTORS = {stack_top, {reset, fail, fail}};
