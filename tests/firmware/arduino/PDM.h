// As much of Arduino's core and of its PDM library as the example uses. The microphone is standard input.
#include <stdio.h>

enum { LOW, HIGH, INPUT_PULLUP, HEX };

struct {
    void begin(int) {}
    void print(int digit, int) { printf("%x", digit); }
    void println() { printf("\n"); }
} Serial;

struct {
    void (*on_samples)();
    size_t available;
    void onReceive(void (*callback)()) { on_samples = callback; }
    void begin(int, int) {}
    int read(void *bytes, size_t size) {
        if (!available) return 0;
        available -= size;
        return (int)fread(bytes, 1, size, stdin);
    }
} PDM;

void pinMode(int, int) {}

int digitalRead(int) {
    static bool was_pressed = false;
    if (feof(stdin)) return HIGH;
    if (was_pressed) {
        PDM.available = 2 * 250;
        PDM.on_samples();
    }
    was_pressed = true;
    return LOW;
}

void setup();
void loop();

int main() {
    setup();
    while (!feof(stdin)) loop();
}
