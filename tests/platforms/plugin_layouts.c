/* The plugin with a mono source and a capture of three mics, which PipeWire asks for only from 0.3.69 on.
 * Floats come on stdin as planes, the mics' and then the reference's, and the output goes to stdout. */
#include "../../src/pipewire/plugin.c"

#include <stdlib.h>

int main(int count, char **arguments) {
    const size_t samples = (size_t)atoi(arguments[1]);
    float *planes = malloc(5 * samples * sizeof *planes), *out[] = {planes + 4 * samples};
    const float *mic[] = {planes, planes + samples, planes + 2 * samples}, *ref[] = {planes + 3 * samples};
    const struct spa_dict_item item = {arguments[2], count > 3 ? arguments[3] : NULL};
    struct spa_audio_info_raw mono = {.rate = 16000, .channels = 1}, array = {.rate = 16000, .channels = 3};
    static Plugin plugin;
    if (fread(planes, sizeof *planes, 4 * samples, stdin) != 4 * samples) return 1;
    if (init2(&plugin, &SPA_DICT_INIT(&item, count > 3), &array, &mono, &mono)) return 2;
    return run(&plugin, mic, ref, out, (uint32_t)samples) || fwrite(*out, sizeof *planes, samples, stdout) != samples;
}
