# make            builds `encode` for this machine
# make check      holds it against the conformance vectors
# make emulate    runs the client on an emulated Cortex-M4, on SAMPLES, and leaves its output in build/

CFLAGS ?= -O3
WARNINGS = -std=c99 -pedantic -Wall -Wextra -Wconversion
ARM_CC ?= arm-none-eabi-gcc
ARM_CFLAGS ?= -O2
ARM_TARGET = -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16
QEMU ?= qemu-system-arm
SAMPLES ?= conformance/samples.s16

SOURCES = $(wildcard src/*.c)
HEADERS = $(wildcard src/*.h)

encode: host/encode.c $(SOURCES) $(HEADERS)
	$(CC) $(WARNINGS) $(CPPFLAGS) $(CFLAGS) -Isrc host/encode.c $(SOURCES) $(LDFLAGS) -lm -o $@

check: encode
	./encode --from-symbols conformance/symbols.txt | cmp - conformance/stream.dsr
	./encode --from-symbols --messages $$(cat conformance/frames.options) conformance/symbols.txt \
		| cmp - conformance/frames.hex
	./encode --symbols conformance/samples.s16 | awk -f host/agreement.awk conformance/symbols.txt -

build/board.elf: emulator/board.c emulator/board.ld $(SOURCES) $(HEADERS)
	mkdir -p build
	$(ARM_CC) $(WARNINGS) $(ARM_TARGET) $(ARM_CFLAGS) -Isrc -ffunction-sections -fdata-sections -Wl,--gc-sections \
		-nostartfiles -T emulator/board.ld emulator/board.c $(SOURCES) -lm -o $@

emulate: build/board.elf
	cp "$(SAMPLES)" build/samples.s16
	cd build && $(QEMU) -machine mps2-an386 -display none -monitor none -serial none -nic none -icount shift=0 \
		-semihosting -kernel board.elf

clean:
	rm -rf encode build

.PHONY: check emulate clean
