// As much of Arduino's core and of its PDM library as the example uses, on QEMU's mps2-an386.
//
// A timer's interrupt delivers samples.s16 in real time. The button is held except where a sample is BUTTON_UP. Each
// line of the serial port goes to frames.hex, and then blocks for RADIO_MS. The LED's last state is printed at the end.
#include <stdint.h>
#include <string.h>

#define SYSTICK ((volatile uint32_t *)0xE000E010)

enum { LOW, HIGH, INPUT_PULLUP, OUTPUT, HEX, LED_BUILTIN };
enum { HOST_OPEN = 1, HOST_PRINT = 4, HOST_WRITE = 5, HOST_READ = 6, HOST_EXIT = 0x18 };
const int BLOCK_SAMPLES = 160;
const int BLOCK_MS = 10;
const int16_t BUTTON_UP = -32768;

static uintptr_t call_host(uintptr_t operation, const void *argument) {
    register uintptr_t r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static uintptr_t call_host(uintptr_t operation, uintptr_t first, uintptr_t second, uintptr_t third) {
    const uintptr_t arguments[] = {first, second, third};
    return call_host(operation, arguments);
}

static uintptr_t sample_file, frame_file;
static int16_t block[BLOCK_SAMPLES];
static volatile uint32_t now_ms, busy_until_ms;
static volatile int led;

static void delay(uint32_t ms) {
    for (const uint32_t end = now_ms + ms; now_ms < end;) __asm__ volatile("wfi");
}

struct {
    void begin(int) {}
    void write(const char *text, size_t size) { call_host(HOST_WRITE, frame_file, (uintptr_t)text, size); }
    void print(int digit, int) { write("0123456789abcdef" + digit, 1); }
    void println(const char *text = "") {
        write(text, strlen(text));
        write("\n", 1);
        busy_until_ms = now_ms + RADIO_MS;
        delay(RADIO_MS);
    }
} Serial;

struct {
    void (*on_samples)();
    int next;
    void onReceive(void (*callback)()) { on_samples = callback; }
    int begin(int, int rate) { return rate == 16000; }
    int read(int16_t *sample, size_t) { return next < BLOCK_SAMPLES ? *sample = block[next++], 2 : 0; }
} PDM;

static void pinMode(int, int) {}
static void digitalWrite(int, int level) { led = level; }
static int digitalRead(int) { return block[0] == BUTTON_UP ? HIGH : LOW; }

static void tick() {
    now_ms = now_ms + BLOCK_MS;
    if (call_host(HOST_READ, sample_file, (uintptr_t)block, sizeof block)) {
        block[0] = BUTTON_UP;
    } else if (busy_until_ms < now_ms) {
        busy_until_ms = now_ms;
    }
    if (now_ms > busy_until_ms + 3000) {  // the samples have ended, and the radio has long been idle
        call_host(HOST_PRINT, led ? "LED on\n" : "LED off\n");
        call_host(HOST_EXIT, (const void *)0x20026);
    }
    PDM.next = 0;
    if (PDM.on_samples) PDM.on_samples();
}

void setup();
void loop();

extern "C" {
extern uint8_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

void reset() {
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20;  // the FPU
    __asm__ volatile("dsb\nisb" ::: "memory");
    memcpy(data_start, data_image, data_end - data_start);
    memset(bss_start, 0, bss_end - bss_start);
    sample_file = call_host(HOST_OPEN, (uintptr_t) "samples.s16", 1, strlen("samples.s16"));
    frame_file = call_host(HOST_OPEN, (uintptr_t) "frames.hex", 5, strlen("frames.hex"));
    SYSTICK[1] = 25000 * BLOCK_MS - 1;
    SYSTICK[0] = 7;
    void (*volatile steps[])() = {setup, loop};  // not inlined, so that no float is touched before the FPU is on
    for (steps[0]();;) steps[1]();
}
}

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*reset)();
    void (*unused[13])();
    void (*systick)();
} VECTORS = {stack_top, reset, {}, tick};
