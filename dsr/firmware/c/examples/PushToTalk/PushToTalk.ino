// Hold the button and talk. Each frame goes to the serial port as a line of hex, which `dsr gateway MODEL -` reads.
// For a Cortex-M4F or better with 200 kB of RAM and Arduino's PDM library, such as the Nano 33 BLE Sense.
//
//     microphone > ring > dsr_client > dsr_sender > outbox > radio
//
// The microphone's interrupt fills the ring, also while the radio blocks. The radio gets one frame at a time, and only
// when the ring is empty. If the ring overruns all the same, the message ends in a gap and the LED lights: say it again.
#include <PDM.h>
#include <dsr.h>
#include <string.h>

const int BUTTON_PIN = 2;           // to ground
const size_t MAX_BYTES = 231;       // the most that Meshtastic carries
const size_t RING_SAMPLES = 65536;  // a power of two, and longer than the radio blocks: 4 s at 16 kHz
const size_t WAITING_FRAMES = 8;
const size_t OUTBOX_FRAMES = 2 * WAITING_FRAMES;
const dsr_model *const MODEL = &dsr_exported_model;

// Marks in the ring. No sample is this low.
const int16_t RELEASED = -32768;
const int16_t OVERRUN = -32767;

volatile int16_t ring[RING_SAMPLES];
volatile size_t recorded = 0;
volatile size_t encoded = 0;
volatile unsigned noise = 0;

struct {
    uint8_t bytes[MAX_BYTES];
    size_t size;
} outbox[OUTBOX_FRAMES];
size_t queued = 0;
size_t sent = 0;

dsr_client client;
dsr_sender sender;
uint8_t waiting[DSR_SENDER_BYTES(MAX_BYTES, 0, WAITING_FRAMES)];
bool is_encoding = false;

// Hand the frame to your radio here. It may block.
void transmit(const uint8_t *frame, size_t size) {
    for (size_t i = 0; i < size; i++) {
        Serial.print(frame[i] >> 4, HEX);
        Serial.print(frame[i] & 15, HEX);
    }
    Serial.println();
}

void put(int16_t value) {
    ring[recorded % RING_SAMPLES] = value;
    recorded = recorded + 1;
}

// Runs in the microphone's interrupt.
void record() {
    static enum { IDLE, RECORDING, DISCARDING } state = IDLE;
    const bool is_pressed = digitalRead(BUTTON_PIN) == LOW;
    if (!is_pressed && state == RECORDING) put(RELEASED);
    if (!is_pressed) state = IDLE;
    for (int16_t sample; PDM.read(&sample, sizeof sample) > 0;) {
        noise = 31 * noise + (uint16_t)sample;
        if (!is_pressed || state == DISCARDING) continue;
        const size_t room = RING_SAMPLES - (recorded - encoded);
        state = room > 1 ? RECORDING : DISCARDING;  // the last place is for a mark
        if (room) put(state == DISCARDING ? OVERRUN : sample > OVERRUN ? sample : OVERRUN + 1);
        if (state == DISCARDING) digitalWrite(LED_BUILTIN, HIGH);
    }
}

void send_oldest() {
    transmit(outbox[sent % OUTBOX_FRAMES].bytes, outbox[sent % OUTBOX_FRAMES].size);
    sent++;
}

void take_frame(void *, const uint8_t *frame, size_t size) {
    if (queued - sent == OUTBOX_FRAMES) send_oldest();
    memcpy(outbox[queued % OUTBOX_FRAMES].bytes, frame, size);
    outbox[queued++ % OUTBOX_FRAMES].size = size;
}

void take_symbols(void *, const uint32_t *symbols) { dsr_sender_push(&sender, symbols, dsr_is_pause(MODEL, symbols)); }

void encode(int16_t value) {
    if (!is_encoding) {
        // The microphone's noise is the message's number, so nothing has to outlast a reboot.
        const dsr_sender_options options = {MAX_BYTES, 0, noise, waiting, sizeof waiting, take_frame, NULL};
        dsr_sender_start(&sender, MODEL, &options);
        dsr_client_start(&client, MODEL, 0, take_symbols, NULL);
        digitalWrite(LED_BUILTIN, LOW);
    }
    is_encoding = value > OVERRUN;
    if (is_encoding) return dsr_client_push(&client, &value, 1);
    dsr_client_finish(&client);
    if (value == RELEASED) {
        dsr_sender_finish(&sender);
    } else {
        dsr_sender_break_off(&sender);
        digitalWrite(LED_BUILTIN, HIGH);
    }
}

void setup() {
    Serial.begin(115200);
    pinMode(BUTTON_PIN, INPUT_PULLUP);
    pinMode(LED_BUILTIN, OUTPUT);
    PDM.onReceive(record);
    while (!PDM.begin(1, MODEL->sample_rate)) {
        Serial.println("The microphone does not start at the model's rate. An nRF52840 needs a model at 16 kHz.");
        digitalWrite(LED_BUILTIN, HIGH);
        delay(5000);
    }
}

void loop() {
    if (encoded != recorded) {
        encode(ring[encoded % RING_SAMPLES]);
        encoded = encoded + 1;
    } else if (sent != queued) {
        send_oldest();
    }
}
