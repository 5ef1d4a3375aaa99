/* Runs the kernels without Python, for other processors and for the sanitizers.
 * stdin: the settings in their declared order, then the mic and the reference;
 * every array after its length. stdout: the output. */
#include <stdio.h>

#include "channel.h"
#include "denormals.h"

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

int main(void) {
  static Channel channel;
#define X(name) channel.settings.name = (int)read_number();
  INTEGER_SETTINGS(X)
#undef X
#define X(name) channel.settings.name = read_number();
  REAL_SETTINGS(X)
#undef X
#define X(name) channel.settings.name = read_array();
  ARRAY_SETTINGS(X)
#undef X
  const Array mic = read_array(), ref = read_array();
  const float delay = read_number();
  const int replay_frames = (int)read_number();
  float *out = arena_take(&inputs, mic.count * sizeof(float));

  channel_init(&channel);
  set_float_mode(float_mode() | FLUSH_TO_ZERO);
  channel_set_delay(&channel, delay);
  channel_replay(&channel, replay_frames);
  bool review;
  for (size_t done = 0; done < mic.count;)
    done += channel_process(&channel, mic.values + done,
                            ref.values + done * channel.settings.ref_channels,
                            out + done, mic.count - done, &review);
  fwrite(out, sizeof(float), mic.count, stdout);
  arena_free(&channel.arena);
  arena_free(&inputs);
  return 0;
}
