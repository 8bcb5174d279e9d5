// Hold the button and talk. Each frame goes to the serial port as a line of hex, which `dsr gateway MODEL -` reads.
// For a board with a PDM microphone, such as the Nano 33 BLE Sense, and a model at 16 kHz.
#include <PDM.h>
#include <dsr.h>

const int BUTTON_PIN = 2;  // to ground
const size_t MAX_BYTES = 233;
const size_t RING_SAMPLES = 4096;  // the microphone goes on while a frame is computed or sent
const dsr_model *const MODEL = &dsr_exported_model;

dsr_client client;
dsr_sender sender;
uint8_t frames[DSR_SENDER_BYTES(MAX_BYTES, 0, 4)];
unsigned message_number = 0;
int16_t ring[RING_SAMPLES];
volatile size_t recorded = 0;

void record() {
    int16_t sample;
    while (PDM.read(&sample, sizeof sample) > 0) {
        ring[recorded % RING_SAMPLES] = sample;
        recorded = recorded + 1;
    }
}

// Hand the frame to your radio here.
void transmit(void *, const uint8_t *frame, size_t size) {
    for (size_t i = 0; i < size; i++) {
        Serial.print(frame[i] >> 4, HEX);
        Serial.print(frame[i] & 15, HEX);
    }
    Serial.println();
}

void take_symbols(void *, const uint32_t *symbols) { dsr_sender_push(&sender, symbols, dsr_is_pause(MODEL, symbols)); }

void setup() {
    Serial.begin(115200);
    pinMode(BUTTON_PIN, INPUT_PULLUP);
    PDM.onReceive(record);
    PDM.begin(1, MODEL->sample_rate);
}

void loop() {
    if (digitalRead(BUTTON_PIN) == HIGH) return;

    const dsr_sender_options options = {MAX_BYTES, 0, message_number, frames, sizeof frames, transmit, NULL};
    dsr_sender_start(&sender, MODEL, &options);
    dsr_client_start(&client, MODEL, 0, take_symbols, NULL);
    size_t encoded = recorded;
    while (digitalRead(BUTTON_PIN) == LOW) {
        for (; encoded != recorded; encoded++) dsr_client_push(&client, &ring[encoded % RING_SAMPLES], 1);
    }
    dsr_client_finish(&client);
    message_number = dsr_sender_finish(&sender);
}
