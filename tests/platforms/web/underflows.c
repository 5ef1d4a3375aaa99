/* underflows BACKGROUND COUNT < mic, then ref: prints the share of 8 ms chunks in which some result underflowed. */
#include <fenv.h>
#include <stdio.h>
#include <stdlib.h>

#include "unecho.h"

#define CHUNK 128

int main(int count, char **words) {
    if (count != 3) return 1;
    const size_t samples = strtoul(words[2], NULL, 10);
    float *mic = malloc(2 * samples * sizeof *mic), *ref = mic + samples;
    UnechoSettings settings = unecho_default_settings();
    settings.background = (UnechoBackground)atoi(words[1]);
    Unecho *canceller;
    if (fread(mic, sizeof *mic, 2 * samples, stdin) != 2 * samples || unecho_create(&settings, &canceller, NULL))
        return 1;
    size_t underflows = 0;
    for (size_t at = 0; at + CHUNK <= samples; at += CHUNK) {
        feclearexcept(FE_UNDERFLOW);
        unecho_process(canceller, ref + at, UNECHO_FLOAT32, CHUNK, mic + at, mic + at, UNECHO_FLOAT32, CHUNK);
        underflows += fetestexcept(FE_UNDERFLOW) != 0;
    }
    printf("%f\n", (double)underflows * CHUNK / samples);
}
