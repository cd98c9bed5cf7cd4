// Two motors, or one and a steering servo, on an Arduino Uno or Nano, driven by fieldfleet's text protocol.
// docs/reference/drives.md has the protocol and the wiring.

#include <avr/sleep.h>
#include <avr/wdt.h>

#ifndef __AVR_ATmega328P__
#error "This sketch uses the timers and pins of an ATmega328P: an Uno, a Nano or a Pro Mini."
#endif

// ---- Set these to suit your robot ----

#ifndef H_BRIDGES
#define H_BRIDGES 0  // 0 for ESCs that run both ways, 1 for H-bridges
#endif
#ifndef STEERING
#define STEERING 0  // 1 for one motor, wired as the left, and a servo for a rudder or front wheels
#endif
// The servo's pulse at each full lock, and straight ahead. Swap left and right to reverse it.
#ifndef SERVO_LEFT_US
#define SERVO_LEFT_US 1900
#endif
#ifndef SERVO_RIGHT_US
#define SERVO_RIGHT_US 1100
#endif
#ifndef SERVO_CENTRE_US
#define SERVO_CENTRE_US 1500
#endif
#ifndef ENCODERS
#define ENCODERS 0  // 1 if each motor has a quadrature encoder
#endif
#ifndef BATTERY_FULL_SCALE_MV
#define BATTERY_FULL_SCALE_MV 0  // the battery voltage that puts 5 V on A0; 0 if none is wired
#endif

const long BAUD = 38400;
const int NEUTRAL_US = 1500, SWING_US = 400;  // an ESC's pulse at rest, and its change at full power

// Left, then right.
const uint8_t POWER_PINS[] = {9, 10};  // Timer 1's outputs, so these two are fixed. A servo takes 10.
const uint8_t FORWARD_PINS[] = {7, 11}, REVERSE_PINS[] = {8, 12};
const uint8_t ENCODER_A_PINS[] = {2, 3}, ENCODER_B_PINS[] = {4, 5};
const uint8_t STOP_PIN = 6;  // a switch from here to ground stops the motors
const uint8_t BATTERY_PIN = A0;

// With STEERING, Timer 1 runs at the servo's rate, so an H-bridge's PWM comes from Timer 2's output.
const uint8_t STEERED_PWM_PIN = 11;

constexpr bool isServoPulse(long us) { return 500 <= us && us <= 2500; }
static_assert(isServoPulse(SERVO_LEFT_US) && isServoPulse(SERVO_RIGHT_US), "A servo takes 500 to 2500 us.");
static_assert((long)(SERVO_LEFT_US - SERVO_CENTRE_US) * (SERVO_RIGHT_US - SERVO_CENTRE_US) < 0,
              "SERVO_CENTRE_US must lie between SERVO_LEFT_US and SERVO_RIGHT_US.");

// ---- The protocol ----

const unsigned long TIMEOUT_MS = 500;
const unsigned long ARMING_MS = 3000;  // an ESC starts only after a spell of neutral
const int FULL = 1000;
const char COMMAND = STEERING ? 'R' : 'D';

char line[24];  // what follows the $; the longest command has 18 characters
int8_t length = -1;  // negative while waiting for a $
unsigned long commandedMs;
bool isArmed, isDriving;
volatile uint32_t counts[2];

// CRC-16/XMODEM, as four upper-case hexadecimal digits.
void writeChecksum(const char *text, size_t size, char *digits) {
  uint16_t crc = 0;
  while (size--) {
    crc ^= (uint16_t)*text++ << 8;
    for (uint8_t bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? crc << 1 ^ 0x1021 : crc << 1;
  }
  sprintf(digits, "%04X", crc);
}

// Reads a comma and a power, and moves `at` past them.
bool readPower(const char *&at, int &power) {
  if (*at++ != ',') return false;
  const bool isReverse = *at == '-';
  at += isReverse;
  uint8_t digits = 0;
  for (power = 0; isDigit(*at) && digits < 4; digits++) power = 10 * power + (*at++ - '0');
  if (digits == 0 || power > FULL) return false;
  if (isReverse) power = -power;
  return true;
}

// Its own command, or a D, which every board answers.
bool readCommand(int &first, int &second) {
  const char *at = line + 1;
  if ((*line != COMMAND && *line != 'D') || !readPower(at, first) || !readPower(at, second)) return false;
  char digits[5];
  writeChecksum(line, at - line, digits);
  return *at == '*' && at + 5 == line + length && memcmp(at + 1, digits, 4) == 0;
}

void answer(const char *state) {
  char text[64];
  char *at = text + sprintf(text, "$%c,%s,%lu,", *line == 'R' ? 'T' : 'S', state, millis());
  if (BATTERY_FULL_SCALE_MV) {
    at += sprintf(at, "%lu", analogRead(BATTERY_PIN) * (uint32_t)BATTERY_FULL_SCALE_MV / 1023);
  }
  noInterrupts();
  const uint32_t left = counts[0], right = counts[1];
  interrupts();
  if (*line == 'R') {
    at += ENCODERS ? sprintf(at, ",%lu", left) : sprintf(at, ",");
  } else {
    at += ENCODERS && !STEERING ? sprintf(at, ",%lu,%lu", left, right) : sprintf(at, ",,");
  }
  *at = '*';
  writeChecksum(text + 1, at - text - 1, at + 1);
  // Waiting for room would hold up the timeout, so a host that floods the line loses answers.
  if (Serial.availableForWrite() >= (int)strlen(text) + 2) Serial.println(text);
}

// ---- Motors and encoders ----

// Timer 1 ticks twice a microsecond: 50 pulses a second for an ESC or a servo, and about 2000 for an H-bridge.
const uint8_t TICKS_PER_US = F_CPU / 8000000L;
const uint16_t PERIOD_TICKS = H_BRIDGES && !STEERING ? FULL + 1 : 20000U * TICKS_PER_US;

void startTimer() {
  TCCR1B = 0;
  TCCR1A = _BV(WGM11);  // with WGM12 and WGM13: fast PWM, counting to ICR1
  TCNT1 = 0;
  ICR1 = PERIOD_TICKS - 1;
  TCCR1B = _BV(WGM13) | _BV(WGM12) | _BV(CS11);
  if (H_BRIDGES && STEERING) {
    pinMode(STEERED_PWM_PIN, OUTPUT);
    TCCR2A = _BV(WGM21) | _BV(WGM20);  // fast PWM, counting to 255
    TCCR2B = _BV(CS21) | _BV(CS20);    // about 2000 times a second
  }
}

void setPulse(uint8_t side, uint16_t ticks) {
  // The timer's shortest pulse is one tick, so for none it lets go of the pin.
  if (ticks) (side ? OCR1B : OCR1A) = ticks - 1;
  bitWrite(TCCR1A, (side ? COM1B1 : COM1A1), ticks != 0);
}

void setMotor(uint8_t side, int power) {
  if (H_BRIDGES) {
    digitalWrite(FORWARD_PINS[side], power > 0);
    digitalWrite(REVERSE_PINS[side], power < 0);
    if (STEERING) {
      OCR2A = abs(power) * 255L / FULL;
      const bool isPulsed = power != 0 && abs(power) != FULL;
      bitWrite(TCCR2A, COM2A1, isPulsed);
      if (!isPulsed) digitalWrite(STEERED_PWM_PIN, power != 0);
    } else {
      setPulse(side, abs(power));
    }
  } else {
    setPulse(side, (NEUTRAL_US + (long)power * SWING_US / FULL) * TICKS_PER_US);
  }
}

void setServo(int steering) {
  const long swingUs = (steering > 0 ? SERVO_LEFT_US : SERVO_RIGHT_US) - SERVO_CENTRE_US;
  setPulse(1, (SERVO_CENTRE_US + swingUs * abs(steering) / FULL) * TICKS_PER_US);
}

// Left and right, or power and steering. Zeros stop the motors and centre the servo.
void drive(int first, int second) {
  setMotor(0, first);
  STEERING ? setServo(second) : setMotor(1, second);
  isDriving = first || second;
}

template <uint8_t side> void countEdge() {
  counts[side] += digitalRead(ENCODER_A_PINS[side]) != digitalRead(ENCODER_B_PINS[side]) ? 1 : -1;
}

// ---- The program ----

bool isSwitchedOff() { return digitalRead(STOP_PIN) == LOW; }

void obey() {
  int first, second;
  if (!readCommand(first, second)) return;
  if (*line != COMMAND) return answer("STEERING");
  const bool isStopped = isSwitchedOff();
  if (isArmed && !isStopped) {
    drive(first, second);
    commandedMs = millis();
  }
  answer(isStopped ? "STOP" : isArmed ? "OK" : "WAIT");
}

void take(char letter) {
  if (letter == '$') {
    length = 0;
  } else if (length >= 0 && (letter == '\r' || letter == '\n')) {
    line[length] = '\0';
    obey();
    length = -1;
  } else if (length >= 0 && length < (int)sizeof line - 1) {
    line[length++] = letter;
  } else {
    length = -1;
  }
}

void setup() {
  // The timers would go on driving the motors if this program hung. A reset lets go of every pin.
  MCUSR = 0;
  wdt_enable(WDTO_250MS);
  startTimer();
  drive(0, 0);
  for (uint8_t side = 0; side < 2; side++) {
    pinMode(POWER_PINS[side], OUTPUT);
    pinMode(FORWARD_PINS[side], OUTPUT);
    pinMode(REVERSE_PINS[side], OUTPUT);
    pinMode(ENCODER_A_PINS[side], INPUT_PULLUP);
    pinMode(ENCODER_B_PINS[side], INPUT_PULLUP);
  }
  if (ENCODERS) {
    attachInterrupt(digitalPinToInterrupt(ENCODER_A_PINS[0]), countEdge<0>, CHANGE);
    if (!STEERING) attachInterrupt(digitalPinToInterrupt(ENCODER_A_PINS[1]), countEdge<1>, CHANGE);
  }
  pinMode(STOP_PIN, INPUT_PULLUP);
  Serial.begin(BAUD);
}

void loop() {
  wdt_reset();
  isArmed = isArmed || H_BRIDGES || millis() >= ARMING_MS;
  if (isDriving && (millis() - commandedMs >= TIMEOUT_MS || isSwitchedOff())) drive(0, 0);
  if (Serial.available()) {
    take(Serial.read());
  } else {
    sleep_mode();  // until a byte comes, or the next millisecond
  }
}
