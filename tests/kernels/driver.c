/* Runs the kernels without Python, for other processors and for the sanitizers.
 * stdin: the settings in their declared order, then what `run_channel` or, with
 * an argument, `run_tape` reads; every array after its length. */
#include <stdio.h>

#include "channel.h"
#include "denormals.h"
#include "gradient/nlms_backward.h"

static Arena inputs;

static void read_exactly(void *to, size_t bytes) {
  if (fread(to, 1, bytes, stdin) != bytes)
    exit(2);
}

static float read_number(void) {
  float value;
  read_exactly(&value, sizeof value);
  return value;
}

static Array read_array(void) {
  const size_t count = (size_t)read_number();
  float *values = arena_take(&inputs, count * sizeof(float));
  read_exactly(values, count * sizeof(float));
  return (Array){values, count};
}

static void run_channel(Settings settings) {
  static Channel channel;
  channel.settings = settings;
  const Array mic = read_array(), ref = read_array();
  const float delay = read_number();
  const int replay_frames = (int)read_number();
  float *out = arena_take(&inputs, mic.count * sizeof(float));

  channel_init(&channel);
  channel_set_delay(&channel, delay);
  channel_replay(&channel, replay_frames);
  bool review;
  for (size_t done = 0; done < mic.count;)
    done += channel_process(&channel, mic.values + done,
                            ref.values + done * channel.settings.ref_channels,
                            out + done, mic.count - done, &review);
  fwrite(out, sizeof(float), mic.count, stdout);
  arena_free(&channel.arena);
}

/* Writes the estimate, and the gradient of half its energy. */
static void run_tape(Settings settings) {
  NlmsTape tape = {.settings = settings};
  tape.frames = (int)read_number();
  tape.scenes = (int)read_number();
  tape.bins = (int)read_number();
  const Array mic = read_array(), ref = read_array(), levels = read_array(),
              share = read_array(), bin_numbers = read_array(),
              weights = settings.control_weights;
  tape.batch = (Batch){mic.values, ref.values, levels.values, share.values,
                       bin_numbers.values};
  float *estimate = arena_take(&inputs, mic.count * sizeof(float));
  float *gradient = arena_take(&inputs, weights.count * sizeof(float));

  nlms_tape_init(&tape);
  nlms_tape_forward(&tape, weights.values, estimate);
  nlms_tape_backward(&tape, estimate, gradient);
  fwrite(estimate, sizeof(float), mic.count, stdout);
  fwrite(gradient, sizeof(float), weights.count, stdout);
  arena_free(&tape.arena);
}

int main(int argument_count, char **arguments) {
  Settings settings;
#define X(name) settings.name = (int)read_number();
  INTEGER_SETTINGS(X)
#undef X
#define X(name) settings.name = read_number();
  REAL_SETTINGS(X)
#undef X
#define X(name) settings.name = read_array();
  ARRAY_SETTINGS(X)
#undef X
  set_float_mode(float_mode() | FLUSH_TO_ZERO);
  (argument_count > 1 ? run_tape : run_channel)(settings);
  arena_free(&inputs);
  return 0;
}
