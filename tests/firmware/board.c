/* An ATmega328P under simavr, stepped by lines on standard input. Usage: board FIRMWARE.elf
 *
 *   send HEX         queue bytes for its serial port
 *   pin PORT BIT 0|1 drive an input
 *   analog MV        put a voltage on A0
 *   hang             make the program spin where it is
 *   run MS           let time pass, and print: the bytes it sent, in hexadecimal after an x; the longest
 *                    pulse on pins 9 and 10 in microseconds; the share of time that each of pins 7 to 12 was high
 */
#include <stdio.h>
#include <string.h>

#include <avr_adc.h>
#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

#define CYCLES_PER_US 16
#define BYTE_US 300 /* a little slower than 38400 baud, as simavr's own port is */
#define PINS 6

static avr_t *avr;
static unsigned char queue[1 << 16];
static unsigned short queued, sent;
static struct pin {
    int is_high;
    avr_cycle_count_t rose, counted, high, longest;
} pins[PINS];

static void count(struct pin *pin) {
    if (pin->is_high) pin->high += avr->cycle - pin->counted;
    pin->counted = avr->cycle;
}

static void on_edge(avr_irq_t *irq, uint32_t value, void *param) {
    struct pin *pin = param;
    int is_high = value & 1;
    count(pin);
    if (is_high && !pin->is_high) pin->rose = avr->cycle;
    if (!is_high && pin->is_high && avr->cycle - pin->rose > pin->longest) pin->longest = avr->cycle - pin->rose;
    pin->is_high = is_high;
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *param) { printf("%02x", value & 0xff); }

static void never_wait(avr_t *avr, avr_cycle_count_t cycles) {}

static void log_errors(avr_t *avr, const int level, const char *format, va_list arguments) {
    if (level == LOG_ERROR) vfprintf(stderr, format, arguments);
}

static avr_irq_t *port_pin(char port, int bit) { return avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(port), bit); }

static avr_irq_t *uart(int which) { return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), which); }

static avr_cycle_count_t feed(avr_t *avr, avr_cycle_count_t when, void *param) {
    if (sent != queued) avr_raise_irq(uart(UART_IRQ_INPUT), queue[sent++]);
    return when + BYTE_US * CYCLES_PER_US;
}

/* simavr 1.6 takes up a new pulse width only when the timer's clock is selected, so select it again. */
static void refresh_timer(void) {
    enum { TCCR1B = 0x81, OCR1A = 0x88 }; /* OCR1B follows */
    static uint8_t widths[4];
    if (!memcmp(widths, avr->data + OCR1A, sizeof widths)) return;
    memcpy(widths, avr->data + OCR1A, sizeof widths);
    uint8_t control = avr->data[TCCR1B];
    __auto_type write = avr->io[AVR_DATA_TO_IO(TCCR1B)].w;
    write.c(avr, TCCR1B, control & ~7, write.param);
    write.c(avr, TCCR1B, control, write.param);
}

static void run(int ms) {
    avr_cycle_count_t start = avr->cycle;
    for (int i = 0; i < PINS; i++) pins[i].high = pins[i].longest = 0;
    if (!avr_cycle_timer_status(avr, feed, NULL)) avr_cycle_timer_register_usec(avr, BYTE_US, feed, NULL);
    printf("board x");
    while (avr->cycle - start < 1000ULL * CYCLES_PER_US * ms && avr_run(avr) < cpu_Done) refresh_timer();
    printf(" %.1f %.1f", (double)pins[2].longest / CYCLES_PER_US, (double)pins[3].longest / CYCLES_PER_US);
    for (int i = 0; i < PINS; i++) {
        count(&pins[i]);
        printf(" %.3f", (double)pins[i].high / (avr->cycle - start));
    }
    printf("\n");
    fflush(stdout);
}

/* As a wire would, which outweighs the pull-up. */
static void drive_input(char port, int bit, int level) {
    static avr_ioport_external_t wired;
    wired.name = port;
    wired.mask |= 1 << bit;
    wired.value = (wired.value & ~(1 << bit)) | level << bit;
    avr_ioctl(avr, AVR_IOCTL_IOPORT_SET_EXTERNAL(port), &wired);
    avr_raise_irq(port_pin(port, bit), level);
}

/* Jump to the last word of flash, and put a jump to itself there. */
static void hang(void) {
    avr->pc = avr->flashend - 1;
    avr->flash[avr->pc] = 0xff;
    avr->flash[avr->pc + 1] = 0xcf;
    avr->state = cpu_Running;
}

int main(int count, char **arguments) {
    static elf_firmware_t firmware;
    static char line[1 << 16];
    uint32_t flags = 0;
    avr_global_logger_set(log_errors);
    if (count != 2 || elf_read_firmware(arguments[1], &firmware)) return 2;
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr->frequency = 1000000 * CYCLES_PER_US;
    avr->vcc = avr->avcc = avr->aref = 5000;
    avr->sleep = never_wait;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_register_notify(uart(UART_IRQ_OUTPUT), on_byte, NULL);
    for (int i = 0; i < PINS; i++) avr_irq_register_notify(i ? port_pin('B', i - 1) : port_pin('D', 7), on_edge, &pins[i]);

    while (fgets(line, sizeof line, stdin)) {
        int number, level;
        char port;
        if (sscanf(line, "run %d", &number) == 1) run(number);
        else if (sscanf(line, "pin %c %d %d", &port, &number, &level) == 3) drive_input(port, number, level);
        else if (sscanf(line, "analog %d", &number) == 1)
            avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), number);
        else if (!strcmp(line, "hang\n")) hang();
        else if (!strncmp(line, "send ", 5))
            for (char *at = line + 5; sscanf(at, "%2hhx", &queue[queued]) == 1; at += 2) queued++;
        else return 2;
    }
    return 0;
}
